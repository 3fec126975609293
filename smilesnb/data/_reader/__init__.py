"""The steps from a user's file to counts by region and day.

`_source` turns bytes into cells, `_table` finds the header, `_layouts` and `_long` arrange the counts, and
`_regions` names and adds them up. `_marks` and `_measures` read what stands beside the cases.
`_calendar`, `_numbers` and `_words` read single columns and headings.
"""

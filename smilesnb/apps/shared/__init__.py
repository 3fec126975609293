"""What the apps share. None of it is public.

Every app works in the same way. Its controls (`_data_picker`, `_model_picker`) describe a request, a `Runner`
fits it in a background thread (`_runner`, `_fitting`), and the result is shown in words (`_sentences`,
`_markup`) and as figures (`_canvas`).
"""

"""What the apps share. None of it is public.

Every app works in the same way. Its controls (`_data_picker`, `_model_picker`) describe a request, a `Runner`
answers the request in a background thread (`_runner`, `_fitting`), and the answer is shown as HTML
(`_markup`) and as figures (`_canvas`).
"""

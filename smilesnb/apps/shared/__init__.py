"""What the apps share. None of it is public.

Every app works in the same way. One `AppState` describes what it shows (`_state`). The controls display and
edit that description (`_data_picker`, `_model_picker`), and on a server the page's address holds it
(`_visit`). The app turns the description into a request, a `Runner` fits that in a background thread
(`_runner`, `_fitting`), and the result is shown in words (`_sentences`, `_markup`) and as figures
(`_canvas`).
"""

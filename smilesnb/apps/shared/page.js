// The script of an app's Header (_app.py), which looks after the whole page. Panel runs it whenever the header
// is rendered, joined to the page_*.js files, which define the functions that it calls.
//
// Panel provides `data` (the header's parameters), `model`, `view`, `state` (kept between runs), and a variable
// for each element of the header's template that has an id: `jump`, `projector` and `unanswered`.

// Runs a step that relies on private parts of Panel or Bokeh, so that a change there costs only that feature.
function optional(feature, step) {
  try {
    step()
  } catch (error) {
    console.warn(`smilesnb: ${feature} does not work with this version of Panel or Bokeh.`, error)
  }
}

state.stop?.()
const cleanup = new AbortController()
state.stop = () => cleanup.abort()

const appView = view.parent ?? view  // the column that holds the header and the rest of the app

if (data.served) setUpServedPage(appView.el)
followTheme(data.served ? document.documentElement : appView.el, projector, cleanup.signal)

const heartbeat = watchForAnswers(appView.el, unanswered, (time) => { data.ping = time }, cleanup.signal)
state.pong = heartbeat.pong

const widgetSheet = new CSSStyleSheet()
widgetSheet.replaceSync(data.css[0])

// On a narrow screen the controls are under the results, so the header offers a button that scrolls to them.
function updateJumpButton() {
  const sidebar = appView.child_views[1].child_views[0].el
  const isBesideResults = sidebar.offsetWidth < 0.8 * appView.el.offsetWidth
  jump.hidden = isBesideResults
  jump.onclick = () => sidebar.scrollIntoView({behavior: "smooth"})
}

state.afterLayout = () => {
  optional("styling and naming the widgets", () => styleAndNameWidgets(appView, widgetSheet))
  optional("the Controls button", updateJumpButton)
  optional("faster controls in a notebook", () => speedUpNotebook(model.document))
  // An empty patch marks new widgets as known to Python. Otherwise each is sent whole with its first change.
  optional("shorter messages to Python", () => model.document.create_json_patch([]))
  heartbeat.start()  // In a notebook, the first ping also starts the app's first fit.
}

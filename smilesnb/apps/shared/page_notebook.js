// Makes a notebook's controls respond sooner. See page.js.
//
// A notebook's page talks to Python through Panel's CommManager, one message at a time. Three things delay a
// user's action, and nothing public changes any of them:
//   - before Panel 1.11, the page echoes every update back to Python, and the next click queues behind it;
//   - a slider's release queues behind its last move;
//   - every message is held for 50 ms.
// So this wraps the private method `_document_changed`. If that goes, the controls are only slower.

const DRAG_HOLD_MS = 300  // for which a slider's move is held back, so that it can go with the release

function speedUpNotebook(bokehDocument) {
  for (const manager of bokehDocument.roots()) {
    if (!manager.type.endsWith("CommManager") || manager.smilesnbPatched) continue
    manager.smilesnbPatched = true
    if (typeof manager._document_changed == "function") filterMessages(manager)
    if ("debounce" in manager.properties) manager.setv({debounce: 0}, {sync: false})
  }
}

// Drops echoes, and holds back a slider's latest move. Any event that is not recognised is passed on as it is.
function filterMessages(manager) {
  const send = manager._document_changed.bind(manager)
  let sendHeldMove = null
  let heldSlider = null
  let timer

  function flush() {
    sendHeldMove?.()
    sendHeldMove = null
    heldSlider = null
  }

  manager._document_changed = (change, ...rest) => {
    const isEcho = change?.sync === false
    if (isEcho) return
    clearTimeout(timer)
    const isSliderMove = change?.attr == "value" && change.model?.type?.endsWith("Slider")
    if (!isSliderMove || heldSlider != change.model) flush()
    if (!isSliderMove) return send(change, ...rest)
    sendHeldMove = () => send(change, ...rest)
    heldSlider = change.model
    timer = setTimeout(flush, DRAG_HOLD_MS)
  }
}

// Tells the user when Python does not answer, as in a reopened notebook. See page.js.

const ANSWER_TIMEOUT_MS = 4000  // for Python to answer a ping, and also the least time between pings
const PING_DELAY_MS = 500  // after a click or a key, so that its own message goes first

// Calls `sendPing(time)` after the user acts within `appElement`, and shows `warning` if `pong` is not called
// in time. Returns `start`, which sends the first ping, and `pong`. It stops when `signal` aborts.
function watchForAnswers(appElement, warning, sendPing, signal) {
  let timer = null
  let lastPing = 0

  function ping() {
    if (timer || Date.now() - lastPing < ANSWER_TIMEOUT_MS) return
    lastPing = Date.now()
    timer = setTimeout(() => warning.hidden = false, ANSWER_TIMEOUT_MS)
    sendPing(lastPing)
  }

  function start() {
    if (!lastPing) ping()
  }

  function pong() {
    clearTimeout(timer)
    timer = null
    warning.hidden = true
  }

  for (const kind of ["click", "keyup"]) {
    appElement.addEventListener(kind, () => setTimeout(ping, PING_DELAY_MS), {signal})
  }
  signal.addEventListener("abort", () => clearTimeout(timer))
  return {start, pong}
}

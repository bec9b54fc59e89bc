// The front end of live.py: it shows the page in a frame, and passes its selections on to Python.
const PAUSE = 50 // milliseconds, in which a lasso's outline follows the cells that it selected

function render({model, el}) {
  const frame = Object.assign(document.createElement("iframe"), {title: "Linked maps", srcdoc: model.get("_page")})
  frame.style.cssText = "width:100%;height:640px;border:0"
  el.append(frame)

  let [event, timer] = [{}, null]
  function collect({source, data}) {
    if (source != frame.contentWindow) return
    Object.assign(event, data)
    clearTimeout(timer)
    timer = setTimeout(() => {
      model.send(event)
      event = {}
    }, PAUSE)
  }
  window.addEventListener("message", collect)
  return () => window.removeEventListener("message", collect)
}

export default {render}

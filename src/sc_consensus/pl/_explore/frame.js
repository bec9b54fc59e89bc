// Keep a notebook's frame as tall as the maps in it. Where the notebook forbids that, it scrolls.
new ResizeObserver(() => {
  if (window.frameElement) window.frameElement.style.height = `${document.body.offsetHeight + 2}px`
}).observe(document.body)

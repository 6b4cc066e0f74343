// Work that Bokeh does for every change, and that these pages do not need. It was half of the browser's time for a row.
// Each shortcut replaces a private member, and is skipped if this Bokeh has none of that name.

function ownerOf(object, name) {
  while (object && !Object.hasOwn(object, name)) object = Object.getPrototypeOf(object)
  return object
}

export default () => {
  const views = [...Bokeh.index.all_views()]
  const plot = views.find(view => view.frame && view.canvas_view), text = views.find(view => view.model.render_as_text)

  // No colour or font comes from a style sheet, and all sizes are in pixels. Asking makes the browser restyle the page.
  const visuals = ownerOf([...plot?.visuals ?? []][0], "_get_css_value"), fonts = ownerOf(plot, "base_font_size")
  if (visuals) visuals._get_css_value = () => ""
  if (fonts) Object.defineProperty(fonts, "base_font_size", {get: () => null})

  // A box of plain text is as tall as the page's own layout makes it, so it need not be built again.
  const boxes = text?.markup_el && Object.getPrototypeOf(text), rerender = boxes?.rerender
  if (!rerender) return
  boxes.rerender = function () {
    if (!this.model.render_as_text || !this.markup_el) return rerender.call(this)
    this.markup_el.textContent = this.model.text
  }
}

// The body of a Bokeh CustomJSHover: a cell's `value` as one of the `labels`, or as a number.
if (value == null || Number.isNaN(value)) return "unknown"
return labels.length > 0 ? labels[value] : String(Number(value.toPrecision(3)))

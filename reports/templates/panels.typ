// Plots from `soifit.reporting.drawing`, each under its title and over its legend.

#import "style.typ": *

#let sample(key) = if key.symbol != none { text(fill: rgb(key.colour), key.symbol) } else {
  let dash = if key.dashes.len() > 0 { key.dashes.map(length => length * 0.9pt) }
  box(baseline: -2.2pt, line(length: 15pt, stroke: (paint: rgb(key.colour), thickness: 0.9pt, dash: dash)))
}

#let panel(plot) = block(breakable: false, width: 245pt, {
  pad(left: 40pt, text(size: 7.4pt, weight: "bold", wrapping(plot.title)))
  v(3.5pt, weak: true)
  image(bytes(plot.svg), format: "svg", width: 245pt, alt: plot.title)
  if plot.legend.len() > 0 {
    v(1pt, weak: true)
    set text(size: 6.4pt)
    set par(leading: 0.45em)
    // Labels with commas inside would run together as one list.
    let gap = if plot.legend.any(key => "," in key.label) { 18pt } else { 7pt }
    pad(left: 40pt, plot.legend.map(key => box[#sample(key) #key.label]).join(h(gap, weak: true)))
  }
  if plot.note != "" {
    v(3.5pt, weak: true)
    pad(left: 40pt, text(size: 6.4pt, fill: faint, wrapping(plot.note)))
  }
})

#let panels(all) = for pair in all.chunks(2) {
  block(breakable: false, spacing: 11pt, grid(columns: 2, column-gutter: 9pt, ..pair.map(panel)))
}

// Plots alone, on one page that fits them.
#let sheet() = {
  show: lettered
  set page(width: auto, height: auto, margin: 12pt, fill: white)
  panels(content.panels)
}

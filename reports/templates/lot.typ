// The report of a lot. Its content comes from `soifit.lots.report`.

#import "style.typ": *
#import "panels.typ": panels

#let small(words) = text(size: 6.4pt, words)
#let blue = rgb("#0072B2")
#let orange = rgb("#D55E00")

#let verdict-colours = (
  pass: rgb("#a9dcc4"), fail: bad, below: bad, above: bad, undetermined: rgb("#f3d98b"), no_fit: luma(232),
)

#let die(pitch, colour, state) = box(width: pitch, height: pitch, fill: verdict-colours.at(state, default: colour),
  stroke: if pitch > 4pt { 0.3pt + white }, {
    let pen = calc.min(pitch / 6, 1.1pt)
    if state in ("failed", "no_fit") {
      place(line(start: (18%, 18%), end: (82%, 82%), stroke: pen + bad))
      place(line(start: (18%, 82%), end: (82%, 18%), stroke: pen + bad))
    } else if state == "outlier" {
      place(center + horizon, circle(radius: pitch * 0.24, fill: white, stroke: pen + bad))
    } else if state in ("below", "above", "undetermined") {
      let (sign, paint) = (below: ("−", white), above: ("+", white), undetermined: ("?", ink)).at(state)
      place(center + horizon, text(size: pitch * 0.62, weight: "bold", fill: paint, sign))
    }
  })

#let axis-ticks(ticks, wide, down) = for (at, label) in ticks {
  place(top + left, dx: at * wide, dy: down, line(angle: 90deg, length: 2.5pt, stroke: 0.5pt + faint))
  place(top + left, dx: at * wide - 20pt, dy: down + 5pt, box(width: 40pt, align(center, small(label))))
}

#let wafer-map(chart, width) = {
  let shades = chart.shades.map(rgb)
  let count = chart.wafers.len()
  let abreast = if count == 1 { 1 } else if count <= 4 { 4 } else if count <= 12 { 6 } else { 9 }
  let side = (width - 6pt * (abreast - 1)) / abreast
  let (across, up) = chart.size
  let (columns, rows) = chart.ticks
  let tick(words) = text(size: 5.5pt, fill: luma(90), words)
  let letters(ticks) = calc.max(0, ..ticks.map(one => one.at(1).len()))
  let notch = if chart.notch == none { 0pt } else { 6pt }
  // Long coordinates would leave a small map no room.
  if letters(rows) * 3.6pt > side / 3 { (columns, rows) = ((), ()) }
  let margin = letters(rows) * 3.6pt + 2pt
  let pitch = calc.min((side - margin - 2 * notch) / calc.max(across, up), 17pt)
  // Only as many labels as have room, at round multiples of the pitch from zero.
  let spaced(ticks, origin, room) = {
    let stride = (1, 2, 5, 10, 20, 50, 100, 1000).find(steps => steps * pitch >= room)
    let round = ticks.filter(one => calc.rem(one.at(0) - origin, stride) == 0)
    if round.len() > 0 { round } else { ticks.slice(0, calc.min(1, ticks.len())) }
  }
  let (wide, high) = (across * pitch, up * pitch)
  let wafer(one) = stack(spacing: 3pt,
    box(width: margin + wide + 2 * notch, height: high + 2 * notch + 7pt, {
      let at(x, y, body) = place(top + left, dx: margin + notch + x, dy: notch + y, body)
      for (x, y, shade, state) in one.cells {
        at(x * pitch, y * pitch, die(pitch, if shade == none { luma(232) } else { shades.at(shade) }, state))
      }
      for (x, words) in spaced(columns, chart.origin.at(0), letters(columns) * 3.6pt + 3pt) {
        at((x + 0.5) * pitch - 20pt, high + notch + 2pt, box(width: 40pt, align(center, tick(words))))
      }
      for (y, words) in spaced(rows, chart.origin.at(1), 7pt) {
        at(-notch - 42pt, y * pitch, box(width: 40pt, height: pitch, align(right + horizon, tick(words))))
      }
      if chart.notch != none {
        let (x, y, turn) = (
          down: (wide / 2 - 2.5pt, high + 0.5pt, 0deg), up: (wide / 2 - 2.5pt, -5.5pt, 180deg),
          left: (-5.5pt, high / 2 - 2.5pt, 90deg), right: (wide + 0.5pt, high / 2 - 2.5pt, -90deg),
        ).at(chart.notch)
        at(x, y, rotate(turn, polygon(fill: luma(60), (0pt, 5pt), (2.5pt, 0pt), (5pt, 5pt))))
      }
    }),
    small(wrapping(one.name)))
  let key = if chart.key.len() > 0 {
    stack(
      rect(width: 150pt, height: 5pt, fill: gradient.linear(..shades, space: rgb)),
      box(width: 150pt, height: 10pt, axis-ticks(chart.key, 150pt, 0pt)))
  }
  block(breakable: false, spacing: 13pt, {
    let title = text(size: 7.4pt, weight: "bold", chart.title)
    if count == 1 { stack(spacing: 5pt, title, key) } else { grid(columns: (1fr, auto), title, key) }
    v(6pt, weak: true)
    grid(columns: (side,) * abreast, gutter: 6pt, align: center, ..chart.wafers.map(wafer))
  })
}

#let wafer-maps(charts) = if charts.first().wafers.len() == 1 {
  grid(columns: 3, column-gutter: 24pt, row-gutter: 12pt, ..charts.map(chart => wafer-map(chart, 150pt)))
} else {
  for chart in charts { wafer-map(chart, 499pt) }
}

#let histogram(chart) = {
  let (wide, tall, most) = (150pt, 44pt, calc.max(..chart.bars))
  let (low, high) = chart.limits
  let pens = (typical: 0.8pt + ink, low: 0.8pt + blue, high: (paint: orange, thickness: 0.8pt, dash: "densely-dashed"))
  block(breakable: false, {
    box(width: wide, text(size: 7.2pt, weight: "bold", chart.title) + h(1fr) + text(size: 6pt, fill: faint)[tallest bar: #most])
    v(4pt, weak: true)
    box(width: wide, height: tall + 11pt, {
      if low != none { place(rect(width: low * wide, height: tall, fill: bad.lighten(90%))) }
      if high != none { place(dx: high * wide, rect(width: (1 - high) * wide, height: tall, fill: bad.lighten(90%))) }
      for (number, count) in chart.bars.enumerate() {
        let height = tall * count / most
        let (start, end) = chart.edges.slice(number, count: 2)
        place(dx: start * wide, dy: tall - height, rect(width: calc.max((end - start) * wide - 0.4pt, 0.4pt), height: height, fill: rgb("#b4c3d1")))
      }
      place(dy: tall, line(length: wide, stroke: 0.5pt + faint))
      axis-ticks(chart.ticks, wide, tall)
      for at in chart.limits.filter(at => at != none) { place(dx: at * wide, line(angle: 90deg, length: tall, stroke: 1.2pt + bad)) }
      for (at, name) in chart.marks { place(dx: at * wide, line(angle: 90deg, length: tall, stroke: pens.at(name))) }
    })
    if chart.caption != "" {
      v(4pt, weak: true)
      box(width: wide, small(chart.caption))
    }
  })
}

#let histograms(charts) = for row in charts.chunks(3) {
  block(breakable: false, spacing: 12pt, grid(columns: 3, column-gutter: 24pt, ..row.map(histogram)))
}

#let correlation-matrix(names, values) = {
  let cell(value) = if value == none { [] } else {
    let tint = if value > 0 { orange } else { blue }
    grid.cell(fill: tint.lighten(100% - 72% * calc.abs(value)), text(size: 6pt, str(value)))
  }
  let count = names.len() - 1
  block(breakable: false, grid(
    columns: (auto,) + (23pt,) * count, rows: (14pt,) * count + (auto,), align: center + horizon, gutter: 0.6pt,
    ..range(1, count + 1).map(row => (
      grid.cell(align: right + horizon, inset: (right: 4pt), small(names.at(row))),
      ..range(count).map(column => if column < row { cell(values.at(row).at(column)) } else { [] }),
    )).flatten(),
    [], ..names.slice(0, count).map(name => grid.cell(align: center + top, inset: (top: 4pt), rotate(-90deg, reflow: true, small(name)))),
  ))
}

#let chapter(title, caption) = {
  heading(title)
  block(sticky: true, aside(caption.trim()))
}

#let spec-limits(specs, map-note) = {
  chapter("Spec limits and yield", "The yield is the share of all groups that pass. A group with no value never passes, "
    + "and an outlier is judged like any other group. Cpk is the distance from the mean to the nearer limit, divided by 3 σ. "
    + "Its σ is that of the whole lot with its outliers, so some call this index Ppk. " + specs.note)
  listing(specs.table)
  list(spacing: 6.5pt, ..specs.remarks.map(wrapping))
  if specs.histograms.len() > 0 {
    heading(level: 2)[Distributions against the limits]
    block(sticky: true, aside("These show every group that has a value. The red lines are the limits, and the shaded side fails."))
    histograms(specs.histograms)
  }
  if specs.maps.len() > 0 {
    heading(level: 2)[Pass and fail on the wafers]
    let legend = (pass: "passes", fail: "outside a limit", below: "too low", above: "too high", undetermined: "undetermined", no_fit: "the fit failed")
    block(sticky: true, for (state, words) in legend { box(baseline: 2pt, die(9pt, none, state)) + h(3pt) + small(words) + h(12pt) })
    block(sticky: true, aside(map-note))
    wafer-maps(specs.maps)
  }
  listing(specs.wafers)
  listing(specs.misses)
}

#let lot() = {
  let c = content
  show: paper.with(c.title, c.subtitle, c.version)
  v(7pt, weak: true)
  aside(c.origin + if c.source_of_data != "" { " (" + c.source_of_data + ")" })
  v(3pt)
  if c.passed { banner(good, "FITS PASSED", c.verdict) } else if c.usable {
    banner(caution, "SOME FAILED", c.verdict)
  } else { banner(bad, "FAILED", c.verdict) }
  if c.specs != none { banner(if c.specs.all_pass { good } else { caution }, "YIELD", c.specs.statement) }
  if c.claim != "" { banner(accent, "CORNERS", c.claim) }
  tiles(c.tiles)
  aside("A group is the data that gets one card, usually one die. The fit error is the error in " + c.measure + ".")
  panels(c.curves.slice(0, calc.min(2, c.curves.len())))

  heading[Warnings]
  if c.warnings.len() == 0 [None.]
  list(spacing: 6.5pt, ..c.warnings.map(wrapping))

  if c.specs != none { spec-limits(c.specs, c.map_note) }

  if c.parameters.rows.len() > 0 {
    chapter("Parameters", "These statistics cover the groups whose fit passed, without the outliers. The fit noise is the median standard error of one group's fit. σ is the standard deviation between the groups, and includes that noise.")
    listing(c.parameters)
  }

  if c.maps.len() > 0 {
    chapter("Wafer maps", "A cross marks a group whose fit failed, and a ring marks an outlier. " + c.map_note)
    wafer-maps(c.maps)
    listing(c.wafers)
  }

  if c.histograms.len() > 0 {
    chapter("Distributions", "These show the groups whose fit passed, without the outliers."
      + if c.claim != "" { " The lines mark the cards: typical is black, the low corner is blue, and the high corner is dashed orange." })
    histograms(c.histograms)
  }

  if c.correlated.len() > 0 {
    chapter("Correlations", "These are rank (Spearman) correlations between the groups. A correlation smaller than ±" + c.chance + " may be due to chance. "
      + "If a parameter's σ is mostly fit noise, its correlations come from the fit and not from the process.")
    correlation-matrix(c.correlated, c.correlations)
    panels(c.scatter)
  }

  if c.corners.len() > 0 {
    chapter("Corners", "The corners low and high move the typical curves down and up, as far as the groups scatter. Further pairs cover biases that these two miss. A corner is the most likely card that gives "
      + "those curves, so it keeps the correlations between parameters. Simulate all corners, because low and high alone do not reach the extremes at every bias. "
      + "Measurement noise widens the corners a little. Each corner is a section of corners.lib.")
    for part in c.corners { listing(part) }
    panels(c.curves.slice(calc.min(2, c.curves.len())))
  }

  heading[Outliers and failures]
  if c.outliers.rows.len() + c.failures.rows.len() == 0 [None.]
  listing(c.outliers)
  listing(c.failures)

  if c.open.rows.len() > 0 {
    heading[Undetermined parameters]
    listing(c.open)
  }

  provenance(c.provenance)
}

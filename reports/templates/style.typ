// The look that all of soifit's documents share.

#let content = json(bytes(sys.inputs.content))

#let ink = rgb("#1c2430")
#let faint = rgb("#66707c")
#let rule = rgb("#d5d9de")
#let accent = rgb("#14507a")
#let good = rgb("#00795a")
#let bad = rgb("#b93c00")
#let caution = rgb("#8a5a00")

// A long path or name gets places where it may wrap.
#let wrapping(words) = {
  show regex("\S{26,}"): word => word.text.clusters().map(box).join()
  show regex("--[a-z]+"): box
  words
}

#let lettered(body) = {
  set text(font: "DejaVu Sans", size: 8.2pt, fill: ink, lang: "en", region: "gb")
  set par(leading: 0.62em, spacing: 0.9em)
  body
}

#let paper(title, subtitle, version, body) = {
  set document(title: title + ": " + subtitle, date: none)
  show: lettered
  set page(
    paper: "a4",
    margin: (x: 48pt, top: 50pt, bottom: 54pt),
    footer: context {
      set text(size: 7pt, fill: faint)
      [#title · #subtitle #h(1fr) soifit #version · page #here().page() of #counter(page).final().first()]
    },
  )
  show heading.where(level: 1): it => block(above: 20pt, below: 9pt, sticky: true, width: 100%,
    stroke: (bottom: 0.7pt + accent), inset: (bottom: 4pt), text(size: 11.5pt, fill: accent, it.body))
  show heading.where(level: 2): it => block(above: 13pt, below: 6pt, sticky: true, text(size: 8.6pt, it.body))
  text(size: 19pt, weight: "bold", fill: accent, title)
  h(1fr)
  text(size: 10pt, fill: faint, subtitle)
  body
}

#let aside(words) = if words != "" { block(text(size: 7.4pt, fill: faint, wrapping(words))) }

#let banner(colour, word, sentence) = block(
  width: 100%, fill: colour.lighten(91%), stroke: (left: 3pt + colour), inset: (x: 10pt, y: 8pt), spacing: 5pt,
  grid(columns: (98pt, 1fr), align: horizon, text(size: 10.5pt, weight: "bold", fill: colour, word), wrapping(sentence)),
)

#let tiles(all) = block(above: 10pt, below: 8pt, grid(
  columns: (1fr,) * all.len(), column-gutter: 7pt,
  ..all.map(tile => block(width: 100%, stroke: 0.6pt + rule, radius: 2pt, inset: 8pt, stack(
    spacing: 5.5pt,
    text(size: 14pt, weight: "bold", tile.value),
    tile.label,
    text(size: 7pt, fill: faint, tile.remark),
  ))),
))

#let status(word) = {
  let colour = ("fitted": good, "undetermined": bad, "at-bound": caution).at(word, default: faint)
  text(fill: colour, weight: if colour in (bad, caution) { "bold" } else { "regular" }, size: 7pt, word)
}

// A table from `soifit.reporting.tables.table`; nothing if it has no rows.
#let listing(data) = if data.rows.len() > 0 {
  if data.title != "" { heading(level: 2, data.title) }
  let kinds = data.layout.clusters()
  let flexible = "w" in kinds
  set text(size: 7.4pt)
  block(breakable: data.rows.len() > 8, table(
    columns: kinds.map(kind => if kind == "w" or not flexible { 1fr } else { auto }),
    align: kinds.map(kind => if kind == "r" { right } else { left }),
    inset: (x: 5pt, y: 3.3pt),
    stroke: (_, row) => (bottom: if row == 0 and data.head.len() > 0 { 0.6pt + faint } else { 0.3pt + rule }),
    ..if data.head.len() > 0 { (table.header(..data.head.map(strong)),) },
    ..data.rows.map(row => row.zip(kinds).map(((cell, kind)) => if kind == "s" { status(cell) } else { wrapping(cell) })).flatten(),
  ))
  aside(data.note.trim())
}

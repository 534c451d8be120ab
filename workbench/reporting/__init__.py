"""Makes pages of HTML that describe a method and its results.

`templates/` holds their HTML, `styles/` their CSS, and `assets/` their scripts, which `assets/page.js` lists.

In reading order: `report`, `pages`, `methodology/`, `results`, `page_data`, `packing`, `intervals`, `steps`,
`workings`, `step_grids`, `data_rows`, `posted`, `control_adjustments`, `maps`, `map_shapes`, `notebook`.
"""

// What the explorer shows of a diff: the series `old`, `new` and `change`, and a `part` of the change for each cause.

const PART_COLUMNS = 6;
const WATERFALL_BARS = 14;
const FLOAT_ERROR = 1e-12;

/** Returns a change or a part of one, as 0 if all that is left of it is the float error of a sum. */
function amountOf(view, series = "change") {
  const value = seriesOf(view, series);
  return Math.abs(value) <= FLOAT_ERROR * Math.abs(seriesOf(view, "new")) && view.output.kind === "number" ? 0 : value;
}

function percentOf(view) {
  const old = view.output.kind === "number" && seriesOf(view, "old");
  return old ? (100 * amountOf(view)) / Math.abs(old) : NaN;
}

function writtenPercent(percent) {
  return percent === 0 ? "0%" : writtenChange(percent, Math.min(6, Math.max(2, decimalsFor([percent], 1))));
}

const partsOf = (output) => output.parts.map((part, i) => ({ ...part, series: `part ${i}` }));
const partName = ({ name, sampled }) => name + (sampled ? " ~" : "");
/** The same, as a line may break it after an underscore. */
const breakable = (part) =>
  partName(part)
    .split(/(?<=_)/)
    .map((piece) => [piece, h("wbr")]);
const sizeIn = (view, series) => Math.max(...(endsOf(view, series) ?? [NaN]).map(Math.abs));

/** Returns the parts that are not zero in a view, the largest first. */
const causesOf = (view) =>
  partsOf(view.output)
    .filter(({ series }) => (isRange(view) ? sizeIn(view, series) : amountOf(view, series)))
    .sort((a, b) => sizeIn(view, b.series) - sizeIn(view, a.series));

/** Returns enough decimals to show both the figures and how they differ. */
function decimalsOf(views) {
  const amounts = (view, series) => (isRange(view) ? (endsOf(view, series) ?? []) : [amountOf(view, series)]);
  const moves = views.flatMap((view) =>
    ["change", ...view.output.parts.map((_, i) => `part ${i}`)].flatMap((it) => amounts(view, it)),
  );
  const levels = views[0].output.kind === "number" ? views.flatMap((view) => endsOf(view, "new") ?? []) : [];
  const changes = views.flatMap((view) => amounts(view, "change")).filter(Boolean);
  if ([...moves, ...levels].every((it) => !it || Number.isInteger(it))) return 0;
  const sizes = (changes.length ? changes : moves).map((it) => it * (1 + FLOAT_ERROR));
  return Math.min(Math.max(decimalsFor(levels), decimalsFor(sizes, 2)), decimalsFor(levels, 9) || 6);
}

function changeText(view, decimals, series = "change") {
  if (view.output.kind === "label" && series === "change")
    return ["none", "changed"][sizeIn(view, series)] ?? "missing";
  return amountOf(view, series) === 0 ? "0" : shown(view, decimals, series);
}

function changeColumns(view, rows) {
  const views = rows.map((row) => row.view);
  const [decimals, isText] = [decimalsOf(views.slice(0, 2000)), view.output.kind === "label"];
  const keyOf = (series) => (row) =>
    isRange(row.view) ? endsOf(row.view, series)?.at(-1) : seriesOf(row.view, series);
  const side = (id, title) => ({
    id,
    title,
    style: isText ? "words" : "n",
    key: isText ? (row) => shown(row.view, 0, id) : keyOf(id),
    cell: (row) => shown(row.view, decimals, id),
  });
  const signed = (view, series) =>
    h("span", { class: amountOf(view, series) === 0 && "quiet" }, changeText(view, decimals, series));
  const sizes = views.map((it) => Math.abs(amountOf(it)) || 0);
  const longest = sizes.reduce((most, size) => Math.max(most, size), 0);
  const swing = ({ view }) =>
    h("i", {
      class: amountOf(view) < 0 ? "down" : "up",
      style: `width: ${(50 * Math.abs(amountOf(view))) / longest || 0}%`,
    });
  const weighed = partsOf(view.output).map((part) => [
    part,
    views.reduce((sum, it) => sum + (sizeIn(it, part.series) || 0), 0),
  ]);
  const parts = weighed
    .filter(([, size]) => size)
    .sort((a, b) => b[1] - a[1])
    .map(([part]) => part);
  const inColumns = parts.length <= PART_COLUMNS && !views.some(isRange) ? parts : [];
  return [
    side("old", "Old"),
    side("new", "New"),
    {
      id: "change",
      title: "Change",
      style: "n strong",
      key: keyOf("change"),
      cell: (row) => signed(row.view, "change"),
    },
    {
      id: "size",
      title: "Size",
      hint: "Sort by the size of the change, up or down",
      style: "swing wide-only",
      leads: true,
      key: (row) => sizeIn(row.view, "change"),
      cell: swing,
    },
    views.some((it) => Number.isFinite(percentOf(it))) && {
      id: "percent",
      title: "%",
      derived: "change, %",
      style: "n wide-only",
      key: (row) => percentOf(row.view),
      cell: (row) => writtenPercent(percentOf(row.view)),
    },
    ...inColumns.map((part, i) => ({
      id: `due to ${part.name}`,
      title: breakable(part),
      style: `n part wide-only${i ? "" : " first"}`,
      isPart: true,
      key: keyOf(part.series),
      cell: (row) => signed(row.view, part.series),
    })),
  ]
    .filter(Boolean)
    .map((column) => ({ ...column, decimals }));
}

/** Where the parts have no columns, on a phone or because they are many, they stand in a line under the row. */
function reasonsUnder({ view }, columns) {
  const reason = (part) =>
    h("span", {}, `${partName(part)} `, h("b", {}, changeText(view, columns[1].decimals, part.series)));
  const shows = ({ series }) => sizeIn(view, series) >= 10 ** -columns[1].decimals / 2;
  const causes = causesOf(view).filter((part, i) => !i || shows(part));
  const style = columns.some(({ isPart }) => isPart) ? "reasons narrow-only" : "reasons";
  return causes.length > 0 && h("tr", { class: style }, h("td", { colspan: columns.length }, causes.map(reason)));
}

function waterfall(view, causes) {
  const decimals = decimalsOf([view]);
  const bars = causes.map((part) => ({
    name: h("a", { href: `#${part.to}` }, breakable(part)),
    what: part.what,
    amount: amountOf(view, part.series),
  }));
  if (bars.length > WATERFALL_BARS) {
    const rest = bars.splice(WATERFALL_BARS - 1);
    bars.push({ name: `${rest.length} other changes`, amount: rest.reduce((sum, bar) => sum + bar.amount, 0) });
  }
  const old = view.output.kind === "label" ? 0 : seriesOf(view, "old");
  const ends = bars.reduce((found, { amount }) => [...found, found.at(-1) + amount], [old]);
  // Changes are mostly slight beside the figures, so the axis leaves out the stretch that all bars share.
  const [least, most] = [Math.min(...ends), Math.max(...ends)];
  const margin = (most - least) / 3;
  const [low, high] = [least > 0 ? Math.max(0, least - margin) : least, most < 0 ? Math.min(0, most + margin) : most];
  const place = (value) => (100 * (Math.min(high, Math.max(low, value)) - low)) / (high - low);
  const line = (name, what, from, to, style, text) => {
    const [left, right] = [place(Math.min(from, to)), place(Math.max(from, to))];
    const track = [
      h("i", { class: style, style: `left: ${left}%; width: ${right - left}%` }),
      h("u", { style: `left: ${place(to)}%` }),
    ];
    return h(
      "tr",
      {},
      h("th", { scope: "row" }, name, what && h("small", {}, what)),
      h("td", { class: "track" }, h("div", {}, track)),
      h("td", { class: "n" }, text),
    );
  };
  const cut = low > 0 ? "cut-left" : high < 0 ? "cut-right" : "";
  const side = (name, series, value) => line(name, "", 0, value, `side ${cut}`, shown(view, decimals, series));
  const steps = bars.map(({ name, what, amount }, i) =>
    line(name, what, ends[i], ends[i + 1], amount < 0 ? "down" : "up", written(amount, decimals, "exceptZero")),
  );
  return h(
    "figure",
    {},
    h("figcaption", {}, "From old to new, change by change"),
    h("table", { class: "waterfall" }, h("tbody", {}, side("Old", "old", old), steps, side("New", "new", ends.at(-1)))),
    cut && h("p", { class: "caption" }, "The bars of the old and the new do not start at zero."),
  );
}

/** Returns the waterfall of a view or, where it can have none, the reason, and the way to an area that has one. */
function changeAccount(view) {
  const [causes, depth] = [causesOf(view), view.output.layers.length - 1];
  if (!endsOf(view)) return undefined;
  if (causes.length && !isRange(view)) return waterfall(view, causes);
  const areas = depth > view.depth ? areasBelow(view, depth).filter((it) => amountOf(it)) : [];
  const most = areas.reduce((best, it) => (sizeIn(it, "change") > sizeIn(best, "change") ? it : best), areas[0]);
  const onward = most && [
    ` The figure changed in ${written(areas.length)} of ${written(areasBelow(view, depth).length)} areas, and most in `,
    link(areaName(most), (event) => drill(most, event)),
    ".",
  ];
  let said = most
    ? "The total is the same: what some areas gain, others lose."
    : "This figure is the same on both sides.";
  if (isRange(view))
    said = `This output does not add up across areas.${sizeIn(view, "change") === 0 ? " It changed in none." : ""}`;
  else if (Number.isNaN(valueOf(view)))
    said = "A figure is missing on one side or both, so there is no change to account for.";
  else if (amountOf(view)) said = "Only the figures were compared, so the change is not divided among its causes.";
  return h("p", { class: "notice" }, said, onward);
}

/** Warns where a figure is not a side's own total, because that side has members which the other lacks. */
function leftOut(view) {
  const { ladder, unshared } = view.output;
  const counts = Object.entries(unshared).map(([dim, byArea]) => {
    const isArea = ladder.includes(dim);
    const count = isArea ? byArea[keysOf(view).in ?? ""] : view.picks[dim] == null && byArea[""];
    return count > 0 && `${counted(count, "member")} of ${dim}`;
  });
  if (!counts.some(Boolean)) return undefined;
  const said = `These figures leave out ${listed(counts.filter(Boolean))} that `;
  return h(
    "p",
    { class: "notice warning" },
    said,
    h("a", { href: "#data-changes" }, "only one side has"),
    ", so they are not the sides' own totals.",
  );
}

/** Warns where an area's old figure is not the one that was published, because its boundary has changed. */
function regrouped(view) {
  const count = view.output.regrouped[keysOf(view).in];
  if (!count) return undefined;
  return h(
    "p",
    { class: "notice warning" },
    h("a", { href: "#data-changes" }, `${counted(count, "area")} moved in or out`),
    ". Both figures are for the new boundary, so the old one is not that side's own total.",
  );
}

const PAGE = {
  series: (output) => [
    ["old", "old"],
    ["new", "new"],
    ["change", "change"],
    ...partsOf(output).map((it) => [it.series, `due to ${partName(it)}`]),
  ],
  columns: changeColumns,
  underRow: reasonsUnder,
  account: (view) => [leftOut(view), regrouped(view), changeAccount(view)],
  headline(view) {
    const [decimals, percent] = [decimalsOf([view]), percentOf(view)];
    const fact = (title, text, small) =>
      h("div", {}, h("dt", {}, title), h("dd", {}, text, small && h("small", {}, ` ${small}`)));
    const facts = [
      fact("Old", shown(view, decimals, "old")),
      fact("New", shown(view, decimals, "new")),
      fact("Change", changeText(view, decimals), Boolean(percent) && writtenPercent(percent)),
    ];
    return h(
      "div",
      { class: "whole" },
      h("dl", { class: "facts" }, facts),
      h("p", { class: "caption" }, howMade(view)),
    );
  },
  measures(view, areas) {
    const decimals = decimalsOf(areas.slice(0, 2000));
    const write = (value) => written(value, decimals, "exceptZero");
    const amount = {
      id: "change",
      choice: "Amount",
      title: `Change in ${view.output.name}`,
      of: (it) => amountOf(it),
      write,
    };
    const percent = {
      id: "percent",
      choice: "Per cent",
      title: `Per cent change in ${view.output.name}`,
      of: percentOf,
      write: writtenPercent,
    };
    return areas.some((area) => Number.isFinite(percentOf(area))) ? [amount, percent] : [amount];
  },
  open: go,
  hint: "Figures are rounded; a copy or a download has every digit. Click a row's name for its waterfall.",
};

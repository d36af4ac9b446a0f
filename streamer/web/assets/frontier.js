// Distortion against dimension: what the best cuts of the median reach, and where the published ones stand.

function drawFrontier({ frontier, buckets, tiers, epsilon }) {
  const point = ({ log10_dimension: x, distortion: y, count }, noun, title = "") => ({
    x,
    y,
    lines: [title + counted(count, noun), `Distortion ${number(y)}`, `log10 dimension ${number(x)}`],
  });
  const best = frontier.map((cut) => point(cut, "bucket"));
  const limit = [0, best.at(-1).x].map((x) => ({ x, y: epsilon, lines: [`ε ${number(epsilon)}`] }));
  const [ofBuckets, ofTiers] = [point(buckets, "bucket", "Published: "), point(tiers, "tier", "Published: ")];
  drawChart(
    "frontier",
    [
      line("Frontier", "accent", best, { stepped: "before" }),
      line("ε", "quiet", limit, { borderWidth: 1.5, borderDash: [4, 3] }),
      // A ring, so that the tiers show through when they equal the buckets.
      { ...markers("Buckets", "ink", "circle", [ofBuckets]), backgroundColor: "transparent", pointRadius: 8 },
      markers("Tiers", "against", "rectRot", [ofTiers]),
    ],
    { x: axis("log10 dimension", { min: 0, max: best.at(-1).x || 1 }), y: axis("distortion", { min: 0 }) },
  );
}

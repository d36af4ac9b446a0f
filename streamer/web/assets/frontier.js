// Distortion against dimension: what the best cuts of the median reach, and where the published ones stand.

function drawFrontier({ frontier, update: { buckets, tiers } }) {
  const point = (x, y, what) => ({ x, y, lines: [what, `Distortion ${number(y)}`, `log10 dimension ${number(x)}`] });
  const best = frontier.points.map(([x, y, count]) => point(x, y, counted(count, "bucket")));
  const limit = [0, best.at(-1).x].map((x) => ({ x, y: buckets.epsilon, lines: [`ε ${number(buckets.epsilon)}`] }));
  const ofBuckets = point(buckets.log10_dimension, buckets.distortion, `Published: ${counted(buckets.order.length, "bucket")}`);
  const ofTiers = point(frontier.tiers_log10_dimension, tiers.distortion, `Published: ${counted(tiers.order.length, "tier")}`);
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

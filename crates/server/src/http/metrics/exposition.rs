//! Prometheus's text format.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use ochre_engine::Histogram;

pub(super) type Labels<'a> = &'a [(&'a str, &'a str)];

/// Samples may come in any order. The format wants each family together, and each series once.
#[derive(Default)]
pub(super) struct Exposition {
    families: BTreeMap<String, String>,
    series: BTreeSet<String>,
}

impl Exposition {
    /// A name that ends in `_total` is a counter's, and any other a gauge's. `None` adds nothing.
    pub(super) fn add(
        &mut self,
        name: &str,
        help: &str,
        labels: Labels<'_>,
        value: impl Into<Option<f64>>,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.add_as(kind, name, help, labels, value.into());
    }

    pub(super) fn add_as(
        &mut self,
        kind: &str,
        name: &str,
        help: &str,
        labels: Labels<'_>,
        value: Option<f64>,
    ) {
        if let Some(value) = value {
            self.declare(kind, name, help);
            self.sample(name, "", labels, value);
        }
    }

    /// Bounds and the sum are divided by `scale`.
    pub(super) fn histogram(
        &mut self,
        name: &str,
        help: &str,
        labels: Labels<'_>,
        histogram: &Histogram,
        scale: f64,
    ) {
        self.declare("histogram", name, help);
        let bounded =
            histogram.buckets.iter().map(|(to, n)| ((*to as f64 / scale).to_string(), *n));
        for (bound, count) in bounded.chain([("+Inf".into(), histogram.count)]) {
            self.sample(name, "_bucket", &[labels, &[("le", &bound)]].concat(), count as f64);
        }
        self.sample(name, "_sum", labels, histogram.sum as f64 / scale);
        self.sample(name, "_count", labels, histogram.count as f64);
    }

    pub(super) fn declare(&mut self, kind: &str, name: &str, help: &str) {
        let heading = || format!("# HELP {name} {help}\n# TYPE {name} {kind}\n");
        self.families.entry(name.into()).or_insert_with(heading);
    }

    /// Adds to a family that has been declared.
    pub(super) fn sample(&mut self, family: &str, suffix: &str, labels: Labels<'_>, value: f64) {
        let pair = |(name, value): &(&str, &str)| {
            let value = value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
            format!("{name}=\"{value}\"")
        };
        let series = match &labels.iter().map(pair).collect::<Vec<_>>().join(",")[..] {
            "" => format!("{family}{suffix}"),
            pairs => format!("{family}{suffix}{{{pairs}}}"),
        };
        // Two replicas may announce the same address.
        if let Some(text) = self.families.get_mut(family).filter(|_| !self.series.contains(&series))
        {
            _ = writeln!(text, "{series} {value}");
            self.series.insert(series);
        }
    }

    pub(super) fn finish(self) -> String {
        self.families.into_values().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn families_stay_together_and_labels_cannot_break_out() {
        let mut out = Exposition::default();
        out.add("a_total", "A.", &[("k", "\"\\\n")], 1.0);
        out.add("b", "B.", &[], 0.5);
        out.add("a_total", "A.", &[("k", "v")], 2.0);
        out.add("a_total", "A.", &[("k", "v")], 3.0);
        out.add("c", "C.", &[], None);
        let expected = [
            "# HELP a_total A.",
            "# TYPE a_total counter",
            r#"a_total{k="\"\\\n"} 1"#,
            r#"a_total{k="v"} 2"#,
            "# HELP b B.",
            "# TYPE b gauge",
            "b 0.5",
        ];
        assert_eq!(out.finish().lines().collect::<Vec<_>>(), expected);
    }
}

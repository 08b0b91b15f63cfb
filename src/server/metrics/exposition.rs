//! Encodes metrics in Prometheus's text exposition format.

use prometheus::TextEncoder;
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};

/// One value of a metric.
pub(super) struct Sample<'a> {
    /// The name and value of each label.
    labels: Vec<(&'static str, &'a str)>,
    value: f64,
}

/// The text of the reply to a scrape. Each metric family is built, written and dropped before the
/// next, so that a scrape of hundreds of sources needs little memory.
#[derive(Default)]
pub(super) struct Exposition {
    text: String,
}

impl<'a> Sample<'a> {
    pub fn new(labels: impl Into<Vec<(&'static str, &'a str)>>, value: f64) -> Self {
        Self {
            labels: labels.into(),
            value,
        }
    }

    pub fn with_label(mut self, name: &'static str, value: &'a str) -> Self {
        self.labels.push((name, value));
        self
    }

    fn into_metric(self, metric_type: MetricType) -> Metric {
        let labels = self.labels.into_iter().map(|(name, value)| {
            let mut label = LabelPair::default();
            label.set_name(name.to_owned());
            label.set_value(value.to_owned());
            label
        });
        let mut metric = Metric::from_label(labels.collect());

        if metric_type == MetricType::COUNTER {
            let mut counter = Counter::default();
            counter.set_value(self.value);
            metric.set_counter(counter);
        } else {
            let mut gauge = Gauge::default();
            gauge.set_value(self.value);
            metric.set_gauge(gauge);
        }
        metric
    }
}

impl Exposition {
    /// Writes the metric `pagemirror_{name}`. It is a counter if its name ends in `_total`, and a
    /// gauge otherwise.
    pub fn write_family<'a>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = Sample<'a>>,
    ) {
        let metric_type = if name.ends_with("_total") {
            MetricType::COUNTER
        } else {
            MetricType::GAUGE
        };
        let metrics = samples
            .into_iter()
            .map(|sample| sample.into_metric(metric_type));

        let mut family = MetricFamily::default();
        family.set_name(format!("pagemirror_{name}"));
        family.set_help(help.to_owned());
        family.set_field_type(metric_type);
        family.set_metric(metrics.collect());

        // Encoding fails only for a family without samples, and such a family should be left out.
        TextEncoder::new()
            .encode_utf8(&[family], &mut self.text)
            .ok();
    }

    pub fn into_text(self) -> String {
        self.text
    }
}

/// Converts a condition to the value 1 or 0.
pub(super) fn flag(is_set: bool) -> f64 {
    f64::from(u8::from(is_set))
}

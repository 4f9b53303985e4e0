//! Reads the text of INFO and CLUSTER INFO, so that each figure is gathered in one place only.

#[derive(Default)]
pub(super) struct Info<'a>(Vec<(&'a str, &'a str)>);

impl<'a> Info<'a> {
    /// From lines of `name:value`.
    pub(super) fn parse(text: &'a str) -> Self {
        Self(text.lines().filter_map(|line| line.split_once(':')).collect())
    }

    /// From a value such as `keys=1,expires=0`.
    fn parse_pairs(value: &'a str) -> Self {
        Self(value.split(',').filter_map(|pair| pair.split_once('=')).collect())
    }

    pub(super) fn of_fields(fields: &'a ochre_sentinel::Fields) -> Self {
        Self(fields.0.iter().map(|(name, value)| (*name, value.as_str())).collect())
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.0.iter().copied()
    }

    /// Empty if there is no such field.
    pub(super) fn text(&self, name: &str) -> &'a str {
        self.iter().find(|field| field.0 == name).map_or("", |field| field.1)
    }

    /// A word for a good state counts as 1, and one for a bad state as 0.
    pub(super) fn number(&self, name: &str) -> Option<f64> {
        match self.text(name) {
            "ok" | "up" | "online" => Some(1.0),
            "err" | "fail" | "down" => Some(0.0),
            text => text.parse().ok(),
        }
    }

    /// The fields whose names start with `prefix` and whose values are pairs, each with the rest of
    /// its name.
    pub(super) fn rows(&self, prefix: &str) -> impl Iterator<Item = (&'a str, Self)> {
        let rows = self.iter().filter_map(move |(name, value)| {
            Some((name.strip_prefix(prefix)?, Self::parse_pairs(value)))
        });
        rows.filter(|(_, pairs)| !pairs.0.is_empty())
    }

    /// As [`Self::rows`], for names that end in a number, such as `slave0`.
    pub(super) fn numbered(&self, prefix: &str) -> impl Iterator<Item = (&'a str, Self)> {
        self.rows(prefix).filter(|(rest, _)| rest.parse::<u32>().is_ok())
    }
}

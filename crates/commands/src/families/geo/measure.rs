//! Coordinates and distances as requests and replies spell them.

use ochre_protocol::Reply;

use super::point::Point;
use crate::families::prelude::*;

#[derive(Clone, Copy, Debug)]
pub(super) struct Unit {
    metres: f64,
}

impl Unit {
    pub(super) const METRE: Self = Self { metres: 1.0 };

    pub(super) fn parse(args: &mut Args<'_>) -> Result<Self> {
        args.choice(&[("M", 1.0), ("KM", 1000.0), ("FT", 0.3048), ("MI", 1609.34)])
            .map(|metres| Self { metres })
            .ok_or(Error::Message("unsupported unit provided. please use M, KM, FT, MI"))
    }

    pub(super) fn to_metres(self, length: f64) -> f64 {
        length * self.metres
    }

    pub(super) fn express(self, metres: f64) -> f64 {
        metres / self.metres
    }

    /// A string with four decimals, in both protocols.
    pub(super) fn reply_distance(self, reply: &mut Reply, metres: f64) {
        let scaled = (self.express(metres) * 10_000.0).round_ties_even() as u64;
        reply.bulk(format!("{}.{:04}", scaled / 10_000, scaled % 10_000));
    }
}

pub(super) fn parse_point(args: &mut Args<'_>) -> Result<Point> {
    let (longitude, latitude) = (args.float()?, args.float()?);
    Point::new(longitude, latitude).ok_or_else(|| {
        Error::message(format!("invalid longitude,latitude pair {longitude:.6},{latitude:.6}"))
    })
}

/// Each coordinate has seventeen decimals, less any trailing zeros.
pub(super) fn reply_point(reply: &mut Reply, point: Point) {
    reply.array(2);
    for degrees in [point.longitude, point.latitude] {
        reply.double_text(format!("{degrees:.17}").trim_end_matches('0').trim_end_matches('.'));
    }
}

//! Points on the Earth, taken as a sphere.
//!
//! Replies must match Redis's to the last digit, so the constants are its own and the order of the
//! floating-point operations matters.

use std::f64::consts::PI;
use std::ops::RangeInclusive;

/// In metres.
pub(super) const EARTH_RADIUS: f64 = 6_372_797.560_856;
pub(super) const LONGITUDES: RangeInclusive<f64> = -180.0..=180.0;
/// As far as the Web Mercator projection reaches.
pub(super) const LATITUDES: RangeInclusive<f64> = -85.051_128_78..=85.051_128_78;
pub(super) const RADIANS_PER_DEGREE: f64 = PI / 180.0;

/// In degrees.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Point {
    pub(super) longitude: f64,
    pub(super) latitude: f64,
}

impl Point {
    pub(super) fn new(longitude: f64, latitude: f64) -> Option<Self> {
        (LONGITUDES.contains(&longitude) && LATITUDES.contains(&latitude))
            .then_some(Self { longitude, latitude })
    }

    /// Metres along a great circle, by the haversine formula.
    pub(super) fn distance(self, other: Self) -> f64 {
        let half_sine = |from: f64, to: f64| {
            ((to * RADIANS_PER_DEGREE - from * RADIANS_PER_DEGREE) / 2.0).sin()
        };
        let across = half_sine(self.longitude, other.longitude);
        if across == 0.0 {
            return self.distance_north_south(other);
        }
        let along = half_sine(self.latitude, other.latitude);
        let cosine = |point: Self| (point.latitude * RADIANS_PER_DEGREE).cos();
        let haversine = along * along + cosine(self) * cosine(other) * across * across;
        // Rounding can take opposite points just past 1, where there is no arcsine.
        2.0 * EARTH_RADIUS * haversine.sqrt().min(1.0).asin()
    }

    /// Metres between the two parallels.
    pub(super) fn distance_north_south(self, other: Self) -> f64 {
        EARTH_RADIUS
            * (other.latitude * RADIANS_PER_DEGREE - self.latitude * RADIANS_PER_DEGREE).abs()
    }
}

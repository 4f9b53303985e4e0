//! A circle or a box on the map, and the members of a set that lie in it.

use ochre_storage::sorted_set::{Scored, SortedSet};

use super::cell::{Cell, FINEST_LEVEL};
use super::point::{EARTH_RADIUS, Point, RADIANS_PER_DEGREE};

/// Half the width of the Web Mercator map, in metres.
const HALF_EQUATOR: f64 = 20_037_726.37;

/// A cell and its neighbours as steps east and north, in the order of an unsorted reply from Redis.
const BLOCK: [(i32, i32); 9] =
    [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];

/// In metres.
#[derive(Clone, Copy, Debug)]
pub(super) enum Shape {
    Circle { radius: f64 },
    Box { width: f64, height: f64 },
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Area {
    pub(super) centre: Point,
    pub(super) shape: Shape,
}

pub(super) struct Found<'a> {
    pub(super) entry: Scored<'a>,
    /// Metres from the centre.
    pub(super) distance: f64,
}

impl Area {
    pub(super) fn search(self, set: &SortedSet) -> impl Iterator<Item = Found<'_>> {
        let candidates = self.cells().into_iter().flat_map(|cell| {
            let (min, max) = cell.scores();
            set.range(set.ranks_by_score(min, max))
        });
        candidates.filter_map(move |entry| {
            Some(Found { entry, distance: self.distance_within(Point::from_score(entry.score))? })
        })
    }

    /// How far `point` is from the centre, if it is in the area.
    fn distance_within(self, point: Point) -> Option<f64> {
        match self.shape {
            Shape::Circle { radius } => {
                Some(self.centre.distance(point)).filter(|&distance| distance <= radius)
            }
            Shape::Box { width, height } => {
                let abreast = Point { latitude: point.latitude, ..self.centre };
                let is_inside = point.distance_north_south(self.centre) <= height / 2.0
                    && point.distance(abreast) <= width / 2.0;
                is_inside.then(|| self.centre.distance(point))
            }
        }
    }

    /// The cells that cover the area: of the block around its centre, those that it reaches.
    fn cells(self) -> Vec<Cell> {
        let (low, high) = self.corners();
        let level = self.level();
        let middle = Cell::containing(self.centre, level);
        let (block_low, block_high) =
            (middle.shifted(-1, -1).south_west(), middle.shifted(1, 1).north_east());
        let sticks_out = low.longitude < block_low.longitude
            || low.latitude < block_low.latitude
            || high.longitude > block_high.longitude
            || high.latitude > block_high.latitude;
        let level = if sticks_out && level > 1 { level - 1 } else { level };
        let middle = Cell::containing(self.centre, level);

        let (middle_low, middle_high) = (middle.south_west(), middle.north_east());
        let stops_short = |east, north| {
            (east < 0 && low.longitude > middle_low.longitude)
                || (north < 0 && low.latitude > middle_low.latitude)
                || (east > 0 && high.longitude < middle_high.longitude)
                || (north > 0 && high.latitude < middle_high.latitude)
        };
        let mut cells = Vec::with_capacity(BLOCK.len());
        for (east, north) in BLOCK {
            let cell = middle.shifted(east, north);
            // At level 1 the block wraps around onto itself, and an area may reach over a pole.
            if (level == 1 || !stops_short(east, north)) && !cells.contains(&cell) {
                cells.push(cell);
            }
        }
        cells
    }

    /// A level whose cells are about as large as the area.
    fn level(self) -> u32 {
        let radius = match self.shape {
            Shape::Circle { radius } => radius,
            Shape::Box { width, height } => (width / 2.0).hypot(height / 2.0),
        };
        if radius == 0.0 {
            return FINEST_LEVEL;
        }
        let doublings = (0..FINEST_LEVEL + 3)
            .take_while(|&count| radius * f64::from(1 << count) < HALF_EQUATOR);
        // Cells narrow towards the poles.
        let narrowing =
            [66.0, 80.0].into_iter().filter(|&latitude| self.centre.latitude.abs() > latitude);
        (doublings.count().saturating_sub(1 + narrowing.count()) as u32).clamp(1, FINEST_LEVEL)
    }

    /// The south-west and north-east corners of a rectangle of degrees around the area.
    fn corners(self) -> (Point, Point) {
        let (east, north) = match self.shape {
            Shape::Circle { radius } => (radius, radius),
            Shape::Box { width, height } => (width / 2.0, height / 2.0),
        };
        let Point { longitude, latitude } = self.centre;
        let north = north / EARTH_RADIUS / RADIANS_PER_DEGREE;
        // The edge nearer to a pole spans the most degrees.
        let widest = (latitude.abs() + north) * RADIANS_PER_DEGREE;
        let east = east / EARTH_RADIUS / widest.cos() / RADIANS_PER_DEGREE;
        (
            Point { longitude: longitude - east, latitude: latitude - north },
            Point { longitude: longitude + east, latitude: latitude + north },
        )
    }
}

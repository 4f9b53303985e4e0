//! The arguments of GEOSEARCH, GEORADIUS and their relatives.

use ochre_storage::sorted_set::SortedSet;

use super::area::{Area, Shape};
use super::measure::{Unit, parse_point};
use super::point::Point;
use super::position::locate;
use crate::families::prelude::*;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Centre {
    Coordinates,
    Member,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    /// The circle comes first, and STORE or STOREDIST may name a key.
    Radius(Centre),
    RadiusReadOnly(Centre),
    /// The centre and the shape are options.
    Search,
    SearchStore,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sort {
    NearestFirst,
    FarthestFirst,
}

/// What a stored result has for scores.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stored {
    Positions,
    Distances,
}

/// What a reply has besides each member's name, in this order.
#[derive(Clone, Copy, Default)]
pub(super) struct Details {
    pub(super) distance: bool,
    pub(super) score: bool,
    pub(super) position: bool,
}

impl Details {
    pub(super) fn count(self) -> usize {
        usize::from(self.distance) + usize::from(self.score) + usize::from(self.position)
    }
}

#[derive(Default)]
pub(super) struct Query<'a> {
    centre: Option<(Centre, Point)>,
    shape: Option<(Shape, Unit)>,
    pub(super) sort: Option<Sort>,
    pub(super) count: Option<usize>,
    /// Whether the first `count` members found will do, in place of the nearest.
    pub(super) any: bool,
    pub(super) details: Details,
    pub(super) destination: Option<(Key<'a>, Stored)>,
}

impl<'a> Query<'a> {
    /// Reads what follows the key of `set`. `destination` is the one that came before that key.
    pub(super) fn parse(
        args: &mut Args<'a>,
        form: Form,
        set: Option<&SortedSet>,
        destination: Option<Key<'a>>,
    ) -> Result<(Self, Area, Unit)> {
        let mut query = Self {
            destination: destination.map(|key| (key, Stored::Positions)),
            ..Self::default()
        };
        if let Form::Radius(centre) | Form::RadiusReadOnly(centre) = form {
            query.parse_centre(args, centre, set)?;
            query.shape = Some(if centre == Centre::Member && set.is_none() {
                // With no key to search, Redis skips the radius and its unit unread.
                args.nth(1);
                (Shape::Circle { radius: 0.0 }, Unit::METRE)
            } else {
                parse_circle(args)?
            });
        }
        while !args.at_end() {
            let is_known = query.parse_reply_option(args)?
                || query.parse_store_option(args, form)?
                || matches!(form, Form::Search | Form::SearchStore)
                    && query.parse_area_option(args, set)?;
            if !is_known {
                return Err(Error::Syntax);
            }
        }
        let (area, unit) = query.check(form, args.raw().get(0).unwrap_or_default())?;
        Ok((query, area, unit))
    }

    fn parse_reply_option(&mut self, args: &mut Args<'a>) -> Result<bool> {
        if args.keyword("WITHDIST") {
            self.details.distance = true;
        } else if args.keyword("WITHHASH") {
            self.details.score = true;
        } else if args.keyword("WITHCOORD") {
            self.details.position = true;
        } else if args.keyword("ANY") {
            self.any = true;
        } else if let Some(sort) =
            args.choice(&[("ASC", Sort::NearestFirst), ("DESC", Sort::FarthestFirst)])
        {
            self.sort = Some(sort);
        } else if args.option("COUNT") {
            let count = usize::try_from(args.int()?).ok().filter(|&count| count > 0);
            self.count = Some(count.ok_or(Error::Message("COUNT must be > 0"))?);
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn parse_store_option(&mut self, args: &mut Args<'a>, form: Form) -> Result<bool> {
        self.destination = match form {
            Form::Radius(_) if args.option("STORE") => Some((args.key()?, Stored::Positions)),
            Form::Radius(_) if args.option("STOREDIST") => Some((args.key()?, Stored::Distances)),
            Form::SearchStore if args.keyword("STOREDIST") => {
                self.destination.map(|(key, _)| (key, Stored::Distances))
            }
            _ => return Ok(false),
        };
        Ok(true)
    }

    /// One of these options may be repeated, but not contradicted.
    fn parse_area_option(&mut self, args: &mut Args<'a>, set: Option<&SortedSet>) -> Result<bool> {
        let centre = self.centre.map(|(centre, _)| centre);
        let is_box = self.shape.map(|(shape, _)| matches!(shape, Shape::Box { .. }));
        if centre != Some(Centre::Coordinates) && args.option("FROMMEMBER") {
            self.parse_centre(args, Centre::Member, set)?;
        } else if centre != Some(Centre::Member) && args.len() > 2 && args.keyword("FROMLONLAT") {
            self.parse_centre(args, Centre::Coordinates, set)?;
        } else if is_box != Some(true) && args.len() > 2 && args.keyword("BYRADIUS") {
            self.shape = Some(parse_circle(args)?);
        } else if is_box != Some(false) && args.len() > 3 && args.keyword("BYBOX") {
            self.shape = Some(parse_box(args)?);
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn parse_centre(
        &mut self,
        args: &mut Args<'a>,
        centre: Centre,
        set: Option<&SortedSet>,
    ) -> Result {
        let point = match centre {
            Centre::Coordinates => parse_point(args)?,
            // Nothing is found in a missing key, wherever the centre is.
            Centre::Member => locate(set, args.bytes()?)
                .or(set.is_none().then(Point::default))
                .ok_or(Error::Message("could not decode requested zset member"))?,
        };
        self.centre = Some((centre, point));
        Ok(())
    }

    fn check(&self, form: Form, command: &[u8]) -> Result<(Area, Unit)> {
        if self.destination.is_some() && self.details.count() > 0 {
            let subject = if form == Form::SearchStore {
                "GEOSEARCHSTORE"
            } else {
                "STORE option in GEORADIUS"
            };
            return Err(Error::message(format!(
                "{subject} is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
            )));
        }
        let (_, centre) = self.centre.ok_or_else(|| {
            Error::quoting(
                "exactly one of FROMMEMBER or FROMLONLAT can be specified for ",
                command,
                "",
            )
        })?;
        let (shape, unit) = self.shape.ok_or_else(|| {
            Error::quoting("exactly one of BYRADIUS and BYBOX can be specified for ", command, "")
        })?;
        if self.any && self.count.is_none() {
            return Err(Error::Message("the ANY argument requires COUNT argument"));
        }
        Ok((Area { centre, shape }, unit))
    }
}

fn parse_circle(args: &mut Args<'_>) -> Result<(Shape, Unit)> {
    let radius = args.float().or(Err(Error::Message("need numeric radius")))?;
    if radius < 0.0 {
        return Err(Error::Message("radius cannot be negative"));
    }
    let unit = Unit::parse(args)?;
    Ok((Shape::Circle { radius: unit.to_metres(radius) }, unit))
}

fn parse_box(args: &mut Args<'_>) -> Result<(Shape, Unit)> {
    let width = args.float().or(Err(Error::Message("need numeric width")))?;
    let height = args.float().or(Err(Error::Message("need numeric height")))?;
    if width < 0.0 || height < 0.0 {
        return Err(Error::Message("height or width cannot be negative"));
    }
    let unit = Unit::parse(args)?;
    Ok((Shape::Box { width: unit.to_metres(width), height: unit.to_metres(height) }, unit))
}

//! Puts the elements of a collection in the order that SORT's options ask for.

use std::cmp::Ordering;
use std::ops::Range;

use ochre_dataset::Dataset;
use ochre_protocol::number::parse_f64;
use ochre_storage::list::Element;
use ochre_storage::{Kind, Value};

use super::lookup::Lookup;
use super::options::Options;
use crate::error::{Error, Result};

/// All the items of one sort have the same kind of weight, and none is NaN.
#[derive(PartialEq, PartialOrd)]
enum Weight {
    Number(f64),
    /// A missing one comes first.
    Text(Option<Box<[u8]>>),
    /// The element's own bytes decide.
    Own,
}

struct Item<'a> {
    weight: Weight,
    element: Element<'a>,
    position: usize,
}

/// The elements of `source` that fall within the LIMIT, in order.
pub(super) fn arrange<'a>(
    db: &mut Dataset,
    source: Value<'a>,
    options: &Options<'_>,
) -> Result<Vec<Element<'a>>> {
    let (len, is_set) = (source.elements(), source.kind() == Kind::Set);
    let window = options.window(len);
    if let Lookup::Constant = options.by {
        let backwards = options.descending && !is_set;
        let mut kept =
            elements(source, if backwards { len - window.end..len - window.start } else { window });
        if backwards {
            kept.reverse();
        }
        return Ok(kept);
    }

    let mut items = (0..)
        .zip(elements(source, 0..len))
        .map(|(position, element)| {
            Ok(Item { weight: weigh(db, &element, options)?, element, position })
        })
        .collect::<Result<Vec<_>>>()?;
    // Equal text weights keep the collection's order, but a set has none that a replica shares.
    let is_stable = options.alpha && matches!(options.by, Lookup::Key { .. }) && !is_set;
    let compare = |a: &Item<'_>, b: &Item<'_>| {
        let order = match a.weight.partial_cmp(&b.weight).unwrap_or(Ordering::Equal) {
            Ordering::Equal if !is_stable => a.element[..].cmp(&b.element),
            order => order,
        };
        if options.descending { order.reverse() } else { order }.then(a.position.cmp(&b.position))
    };
    if window.end < len {
        items.select_nth_unstable_by(window.end, compare);
        items.truncate(window.end);
    }
    items.sort_unstable_by(compare);
    Ok(items.drain(window).map(|item| item.element).collect())
}

fn elements(source: Value<'_>, range: Range<usize>) -> Vec<Element<'_>> {
    match source {
        Value::List(list) => list.range(range).collect(),
        Value::Set(set) => set.iter().skip(range.start).take(range.len()).collect(),
        Value::SortedSet(set) => set.range(range).map(|entry| entry.member.into()).collect(),
        _ => Vec::new(),
    }
}

fn weigh(db: &mut Dataset, element: &[u8], options: &Options<'_>) -> Result<Weight> {
    match (options.alpha, options.by) {
        (true, Lookup::Element) => Ok(Weight::Own),
        (true, by) => Ok(Weight::Text(by.find(db, element).map(Box::from))),
        (false, by) => match by.find(db, element) {
            None | Some([]) => Ok(Weight::Number(0.0)),
            Some(text) => parse_f64(text.trim_ascii_start())
                .map(Weight::Number)
                .ok_or(Error::Message("One or more scores can't be converted into double")),
        },
    }
}

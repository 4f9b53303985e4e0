//! `math.random` and `math.randomseed`.

use crate::native::{Argument, NO_VALUE, NativeResult, ONE_VALUE};
use crate::rand48::Rand48;
use crate::vm::Frame;

pub(super) fn random(frame: &mut Frame<'_>) -> NativeResult {
    let fraction = frame.state().random.fraction();
    let count = frame.argument_count();
    let mut bound = |position| Ok(frame.integer_argument(Argument("random", position))? as i32);
    let (low, high) = match count {
        0 => {
            frame.push_number(fraction);
            return ONE_VALUE;
        }
        1 => (1, bound(1)?),
        2 => (bound(1)?, bound(2)?),
        _ => return Err(frame.error("wrong number of arguments")),
    };
    if low > high {
        return Err(frame.bad_argument(Argument("random", count), "interval is empty"));
    }
    let (low, high) = (f64::from(low), f64::from(high));
    frame.push_number((fraction * (high - low + 1.0)).floor() + low);
    ONE_VALUE
}

pub(super) fn seed(frame: &mut Frame<'_>) -> NativeResult {
    let seed = frame.integer_argument(Argument("randomseed", 1))?;
    frame.state().random = Rand48::seeded(seed as u32);
    NO_VALUE
}

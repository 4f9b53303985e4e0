//! MODULE and LOLWUT.

use crate::commands::connection::REDIS_VERSION;
use crate::commands::prelude::*;

pub(super) fn module_list(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.array(0);
    Ok(())
}

pub(super) fn refuse_module(_: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    Err(Error::Message("Ochre does not load modules"))
}

/// Draws layers of rock, the same ones for the same VERSION.
pub(super) fn lolwut(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    const LAYERS: &[u8] = b" .:-=+*#";
    const WIDTH: usize = 64;
    let seed = if args.option("VERSION") { args.int()?.cast_unsigned() } else { fastrand::u64(..) };
    let mut random = fastrand::Rng::with_seed(seed);
    let step = |height: &mut i32, _| {
        *height = (*height + random.i32(-1..=1)).clamp(0, 8);
        Some(*height as usize / 2)
    };
    let heights: Vec<_> = (0..WIDTH).scan(4, step).collect();
    let mut text = String::new();
    for depth in 0..LAYERS.len() + 4 {
        text.extend(
            heights
                .iter()
                .map(|height| char::from(LAYERS[((depth + height) / 2).min(LAYERS.len() - 1)])),
        );
        text.push('\n');
    }
    text += &format!(
        "Ochre ver. {}, with the commands of Redis ver. {REDIS_VERSION}\n",
        env!("CARGO_PKG_VERSION")
    );
    cx.reply.verbatim(b"txt", text);
    Ok(())
}

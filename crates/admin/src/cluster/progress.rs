//! One line on standard error that shows the work in hand. It is drawn only on a terminal.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const WAITING: &str = "{spinner} {wide_msg}";
const MOVING: &str = "{spinner} {bar:24} {pos}/{len} slots, {eta} left  {wide_msg}";

pub(super) struct Progress(ProgressBar);

impl Progress {
    pub(super) fn new() -> Self {
        let progress = Self(ProgressBar::new_spinner().with_finish(ProgressFinish::AndClear));
        progress.show(WAITING);
        if !progress.0.is_hidden() {
            progress.0.enable_steady_tick(Duration::from_millis(100));
        }
        progress
    }

    pub(super) fn say(&self, message: String) {
        self.0.set_message(message);
    }

    pub(super) fn start_moving(&self, slots: usize) {
        self.0.reset();
        self.0.set_length(slots as u64);
        self.show(MOVING);
    }

    pub(super) fn moved(&self, slots: usize) {
        self.0.inc(slots as u64);
    }

    pub(super) fn stop_moving(&self) {
        self.show(WAITING);
    }

    pub(super) fn clear(&self) {
        self.0.finish_and_clear();
    }

    fn show(&self, template: &str) {
        self.0.set_style(ProgressStyle::with_template(template).expect("a valid template"));
    }
}

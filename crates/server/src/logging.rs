//! The log: text or JSON, on standard output or in a file, at a level that can change.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use ochre_config::{Config, LogFormat, LogLevel};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

use crate::error::StartError;
use crate::process;

pub(crate) struct Logging {
    level: reload::Handle<LevelFilter, Registry>,
}

fn filter(level: LogLevel) -> LevelFilter {
    match level {
        LogLevel::Debug => LevelFilter::TRACE,
        LogLevel::Verbose => LevelFilter::DEBUG,
        LogLevel::Notice => LevelFilter::INFO,
        LogLevel::Warning => LevelFilter::WARN,
        LogLevel::Nothing => LevelFilter::OFF,
    }
}

fn open(path: &Path) -> io::Result<File> {
    process::creating().append(true).open(path)
}

/// Opens the file for each line, so that rotating it needs no signal.
fn file_writer(path: &Path) -> io::Result<BoxMakeWriter> {
    open(path)?;
    let path = std::path::absolute(path)?;
    Ok(BoxMakeWriter::new(move || -> Box<dyn Write> {
        open(&path).map_or(Box::new(io::stderr()), |file| Box::new(file))
    }))
}

impl Logging {
    pub(crate) fn start(config: &Config) -> Result<Self, StartError> {
        let writer = match &config.logfile {
            None => BoxMakeWriter::new(io::stdout),
            Some(path) => {
                file_writer(path).map_err(|error| StartError::LogFile(path.clone(), error))?
            }
        };
        let lines = fmt::layer().with_writer(writer).with_target(false).log_internal_errors(false);
        let lines = match config.log_format {
            LogFormat::Text => lines.boxed(),
            LogFormat::Json => lines.json().flatten_event(true).with_span_list(false).boxed(),
        };
        // The filter sets tracing's global maximum, so an event that is off costs one comparison.
        let (filter, level) = reload::Layer::new(filter(config.loglevel));
        tracing_subscriber::registry().with(filter).with(lines).try_init()?;
        Ok(Self { level })
    }

    pub(crate) fn set_level(&self, level: LogLevel) {
        // This fails only if the subscriber is gone, and it lives as long as the process.
        _ = self.level.reload(filter(level));
    }
}

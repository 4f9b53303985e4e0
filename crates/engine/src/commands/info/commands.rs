//! The sections of INFO that have a line for each command or error code.

use ochre_stats::{Calls, Report};

use crate::server::context::Context;

pub(super) fn calls(cx: &mut Context<'_>, report: &mut Report) {
    for command in cx.server.commands.all() {
        let Calls { count, nanos, rejected, failed, .. } = *cx.server.stats.calls(command.id);
        if count > 0 || rejected > 0 {
            let (micros, mean) = (nanos / 1000, nanos as f64 / 1000.0 / count.max(1) as f64);
            report.field(
                format_args!("cmdstat_{}", command.name),
                format_args!("calls={count},usec={micros},usec_per_call={mean:.2},rejected_calls={rejected},failed_calls={failed}"),
            );
        }
    }
}

pub(super) fn errors(cx: &mut Context<'_>, report: &mut Report) {
    for (code, count) in cx.server.stats.errors.iter() {
        report.field(format_args!("errorstat_{code}"), format_args!("count={count}"));
    }
}

pub(super) fn latencies(cx: &mut Context<'_>, report: &mut Report) {
    let config = &cx.server.config;
    if !config.latency_tracking {
        return;
    }
    for command in cx.server.commands.all() {
        let calls = cx.server.stats.calls(command.id);
        if calls.tracked() > 0 {
            let figure =
                |&p: &f64| format!("p{p}={:.3}", calls.percentile_nanos(p) as f64 / 1000.0);
            let figures: Vec<_> =
                config.latency_tracking_info_percentiles.iter().map(figure).collect();
            report.field(
                format_args!("latency_percentiles_usec_{}", command.name),
                figures.join(","),
            );
        }
    }
}

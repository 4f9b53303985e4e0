//! What Linux reports of this process. Where /proc cannot be read, there is no figure.

use std::path::Path;
use std::time::Duration;

use ochre_system::System;

/// The unit of the times in /proc, which the kernel's interface fixes.
const TICK_MILLIS: u64 = 10;

pub fn resident_memory(system: &System) -> Option<usize> {
    kilobyte_field(system, "/proc/self/status", "VmRSS:")
}

pub fn machine_memory(system: &System) -> Option<usize> {
    kilobyte_field(system, "/proc/meminfo", "MemTotal:")
}

fn read(system: &System, path: &str) -> Option<String> {
    String::from_utf8(system.disk().read(Path::new(path)).ok()?).ok()
}

fn kilobyte_field(system: &System, path: &str, name: &str) -> Option<usize> {
    let text = read(system, path)?;
    let line = text.lines().find_map(|line| line.strip_prefix(name))?;
    Some(line.split_whitespace().next()?.parse::<usize>().ok()? * 1024)
}

/// Such as `Linux 6.8.0 x86_64`.
pub fn operating_system(system: &System) -> String {
    let kernel = |name| read(system, &format!("/proc/sys/kernel/{name}"));
    match kernel("ostype").zip(kernel("osrelease")) {
        Some((name, release)) => {
            format!("{} {} {}", name.trim(), release.trim(), std::env::consts::ARCH)
        }
        None => format!("{} {}", std::env::consts::OS, std::env::consts::ARCH),
    }
}

/// Of all threads together.
pub struct CpuTimes {
    pub user: Duration,
    pub system: Duration,
    pub children_user: Duration,
    pub children_system: Duration,
}

pub fn cpu_times(system: &System) -> Option<CpuTimes> {
    let text = read(system, "/proc/self/stat")?;
    // The times are fields 14 to 17. Field 2, the program's name in brackets, may hold spaces.
    let mut fields = text.rsplit_once(')')?.1.split_whitespace().skip(11);
    let mut next =
        || Some(Duration::from_millis(fields.next()?.parse::<u64>().ok()? * TICK_MILLIS));
    Some(CpuTimes {
        user: next()?,
        system: next()?,
        children_user: next()?,
        children_system: next()?,
    })
}

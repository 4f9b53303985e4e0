//! Runs each `.txt` file here against an engine in this process, on a manual clock.
//!
//! ```text
//! # A title starts a case, with a new engine. Its time is 1700000000000 ms.
//! > SET a "b c"           a request, quoted as an inline command is
//! OK                      each line after it is one reply or push, in order
//! two> BLPOP q 0          a request from another client, which has no reply yet
//! > RPUSH q x
//! 1
//! two: ["q", "x"]         what a client other than the sender receives
//! @advance 1500           milliseconds pass; `@close two` hangs up
//! @log                    the commands logged since the last `@log`, one on each line
//! @pass 20000             the same as `@advance`, in steps of 100 ms
//! @cluster primary        the case goes on with a new engine, in the cluster of `cluster.rs`
//! ```
//!
//! `...` in an expected line stands for any text, and a line that starts with `//` is a comment.
//! `TRANSCRIPT=name` runs only the files with that in their name.

mod cluster;
mod render;
mod session;

use std::path::Path;

use session::Session;

fn fits(expected: &str, actual: &str) -> bool {
    let Some((start, rest)) = expected.split_once("...") else { return expected == actual };
    let Some(actual) = actual.strip_prefix(start) else { return false };
    (0..=actual.len()).filter_map(|at| actual.get(at..)).any(|tail| fits(rest, tail))
}

/// The client and the command, if the line is a request.
fn as_request(line: &str) -> Option<(&str, &str)> {
    line.split_once("> ")
        .filter(|(client, _)| client.bytes().all(|byte| byte.is_ascii_alphanumeric()))
}

fn is_step(line: &str) -> bool {
    line.starts_with(['#', '@']) || as_request(line).is_some()
}

fn run_step(session: &mut Session, step: &str) -> Vec<String> {
    match step.split_once(' ').unwrap_or((step, "")) {
        ("#", _) => {
            *session = Session::new();
            Vec::new()
        }
        ("@cluster", role) => {
            *session = Session::in_cluster(role);
            Vec::new()
        }
        ("@advance", millis) => session.advance(millis.parse().expect("a number of milliseconds")),
        ("@pass", millis) => session.pass(millis.parse().expect("a number of milliseconds")),
        ("@close", client) => session.close(client),
        ("@log", _) => session.logged(),
        _ => {
            let (client, command) =
                as_request(step).unwrap_or_else(|| panic!("unknown step: {step}"));
            session.send(client, command)
        }
    }
}

fn failures_in(path: &Path) -> Vec<String> {
    let text = std::fs::read_to_string(path).unwrap();
    let lines =
        (1..).zip(text.lines()).filter(|(_, line)| !line.is_empty() && !line.starts_with("//"));
    let (mut lines, mut session, mut failures) = (lines.peekable(), Session::new(), Vec::new());
    while let Some((number, step)) = lines.next() {
        let expected: Vec<_> = std::iter::from_fn(|| lines.next_if(|(_, line)| !is_step(line)))
            .map(|(_, line)| line)
            .collect();
        let actual = run_step(&mut session, step);
        if expected.len() != actual.len() || !expected.iter().zip(&actual).all(|(e, a)| fits(e, a))
        {
            let (expected, actual) = (expected.join("\n           "), actual.join("\n           "));
            failures.push(format!(
                "{}:{number}: {step}\n  expected {expected}\n  actual   {actual}",
                path.display()
            ));
        }
    }
    failures
}

#[test]
fn transcripts() {
    let wanted = std::env::var("TRANSCRIPT").unwrap_or_default();
    let files = Path::new("tests/transcripts").read_dir().unwrap().map(|file| file.unwrap().path());
    let is_wanted = |name: &str| name.ends_with(".txt") && name.contains(&wanted);
    let files: Vec<_> =
        files.filter(|path| is_wanted(&path.file_name().unwrap().to_string_lossy())).collect();
    assert!(!files.is_empty(), "no transcript is named {wanted}");
    let failures: Vec<_> = files.iter().flat_map(|path| failures_in(path)).collect();
    assert!(failures.is_empty(), "\n{}", failures.join("\n"));
}

//! What a request's headers say about who sent it.

use std::net::IpAddr;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hyper::HeaderMap;
use hyper::header::{AUTHORIZATION, HOST};
use hyper::http::uri::Authority;

/// The user and the password of Basic authentication. No name means the default user.
pub(super) fn credentials(headers: &HeaderMap) -> Option<(Vec<u8>, Vec<u8>)> {
    let (scheme, encoded) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    let pair = BASE64_STANDARD.decode(encoded.trim()).ok()?;
    let (user, password) = pair.split_at(pair.iter().position(|byte| *byte == b':')?);
    let user = if user.is_empty() { b"default" } else { user };
    scheme.eq_ignore_ascii_case("basic").then(|| (user.to_vec(), password[1..].to_vec()))
}

/// Whether the request was made to a name that somebody else's DNS may control. A web page can have
/// its own name resolve to loopback, and then read what a browser on this machine fetches there.
pub(super) fn names_foreign_host(headers: &HeaderMap) -> bool {
    let is_own = |authority: Authority| {
        let host = authority.host().trim_matches(['[', ']']);
        host.eq_ignore_ascii_case("localhost") || host.parse::<IpAddr>().is_ok()
    };
    headers.get(HOST).is_some_and(|host| !Authority::try_from(host.as_bytes()).is_ok_and(is_own))
}

#[cfg(test)]
mod tests {
    use hyper::header::HeaderName;

    use super::*;

    fn with(name: HeaderName, value: &str) -> HeaderMap {
        HeaderMap::from_iter([(name, value.parse().unwrap())])
    }

    #[test]
    fn a_password_may_hold_colons_and_junk_is_no_credential() {
        let parse = |scheme: &str, pair: &str| {
            credentials(&with(AUTHORIZATION, &format!("{scheme} {}", BASE64_STANDARD.encode(pair))))
        };
        assert_eq!(parse("basic", "ann:a:b"), Some(("ann".into(), "a:b".into())));
        assert_eq!(parse("Basic", ":"), Some(("default".into(), "".into())));
        assert_eq!((parse("Basic", "ann"), parse("Bearer", "ann:a")), (None, None));
        assert_eq!(credentials(&with(AUTHORIZATION, "Basic !")), None);
    }

    #[test]
    fn only_addresses_and_localhost_are_not_foreign() {
        let is_foreign = |host| names_foreign_host(&with(HOST, host));
        assert_eq!(["127.0.0.1:80", "[::1]:80", "LocalHost"].map(is_foreign), [false; 3]);
        assert_eq!(
            ["a.test", "localhost.a.test", "127.0.0.1.a.test", ""].map(is_foreign),
            [true; 4]
        );
    }
}

//! Tells the operator of certificates that have expired, or soon will.

use std::time::Duration;

use ochre_engine::{CertificateExpiry, Certificates};
use ochre_tls::{Certificate, Identity};
use tokio_rustls::rustls::pki_types::UnixTime;

use super::files::Files;

const DAY: Duration = Duration::from_secs(24 * 60 * 60);
/// How long before its end a certificate is first mentioned.
const NOTICE: Duration = Duration::from_secs(30 * DAY.as_secs());

fn time_left(certificate: &Certificate, now: UnixTime) -> Option<Duration> {
    certificate.expires_at().checked_sub(Duration::from_secs(now.as_secs()))
}

pub(super) fn warnings(files: &Files, now: UnixTime) -> impl Iterator<Item = String> {
    files.all().filter_map(move |(setting, certificate)| match certificate.check_dates(now) {
        Err(untimely) => Some(format!("{setting}: {certificate} {untimely}")),
        Ok(()) => time_left(certificate, now).filter(|left| *left <= NOTICE).map(|_| {
            format!("{setting}: {certificate} expires soon, on {}", certificate.expiry_date())
        }),
    })
}

/// Warnings are repeated daily, and as soon as a certificate has expired.
pub(super) fn time_to_next_warnings(files: &Files, now: UnixTime) -> Duration {
    let left = files.all().filter_map(|(_, certificate)| time_left(certificate, now));
    left.map(|left| left + Duration::from_secs(1)).fold(DAY, Duration::min)
}

/// Fails if handshakes would. An expired authority beside a valid one, as in most bundles, is only
/// worth a warning.
pub(super) fn check(files: &Files, now: UnixTime) -> Result<(), String> {
    let has_authority = files.authorities.as_ref().is_none_or(|it| it.has_current(now));
    let needed: Vec<_> =
        if has_authority { files.shown().collect() } else { files.all().collect() };
    needed.into_iter().try_for_each(|(setting, certificate)| {
        certificate.check_dates(now).map_err(|it| format!("{setting}: {certificate} {it}"))
    })
}

pub(super) fn summary(files: &Files) -> Certificates {
    Certificates {
        server: first_to_expire(files.server.chain()),
        client: first_to_expire(files.client.iter().flat_map(Identity::chain)),
        authority: first_to_expire(files.trusted.iter().map(|(_, certificate)| certificate)),
    }
}

fn first_to_expire<'a>(
    certificates: impl IntoIterator<Item = &'a Certificate>,
) -> Option<CertificateExpiry> {
    let first = certificates.into_iter().min_by_key(|it| it.expires_at())?;
    Some(CertificateExpiry { serial: first.serial(), expires_at: first.expires_at() })
}

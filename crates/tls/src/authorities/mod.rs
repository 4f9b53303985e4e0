//! The trusted certificates, and the search for a chain from the other end's certificate to them.
//!
//! rustls's own verifier follows the rules of browsers, which do not fit the files of a Redis. It
//! takes a trusted certificate for a bare name and key, so that it never expires and may sign
//! whatever it is. And it refuses what the usual `openssl` commands make: certificates of
//! version 1, and self-signed ones that are marked as authorities.

use std::fmt;
use std::sync::Arc;

use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::{CertificateError, OtherError};

use crate::certificate::Certificate;
use crate::provider::provider;
use crate::rules::{self, Fault, Side};

/// How many issuers one search may try. The other end chooses the certificates, and could arrange
/// them so that there are countless chains.
const MOST_ATTEMPTS: usize = 100;
/// How many of those may be certificates that it has sent. Each costs a signature check with a key
/// of a stranger's choice, on a thread that may be the executor's.
const MOST_SENT_ATTEMPTS: usize = 16;

#[derive(Debug)]
pub struct Authorities {
    trusted: Vec<Certificate>,
    pub(crate) algorithms: WebPkiSupportedAlgorithms,
}

impl Authorities {
    pub fn new(trusted: Vec<Certificate>) -> Self {
        Self { trusted, algorithms: provider().signature_verification_algorithms }
    }

    /// Checks the other end's certificate, with the others that it has `sent`.
    pub fn verify(
        &self,
        leaf: &CertificateDer<'_>,
        sent: &[CertificateDer<'_>],
        side: Side,
        now: UnixTime,
    ) -> Result<(), rustls::Error> {
        let leaf = Certificate::parse(leaf).map_err(|_| CertificateError::BadEncoding)?;
        let sent: Vec<_> = sent.iter().filter_map(|der| Certificate::parse(der).ok()).collect();
        rules::check_leaf(&leaf, side, now).map_err(|fault| Refusal::of(&leaf, fault))?;
        if leaf.is_self_signed() && self.is_trusted(&leaf) {
            return Ok(());
        }
        let mut search =
            Search { authorities: self, sent: &sent, side, now, attempts: 0, sent_attempts: 0 };
        Ok(search.complete(&mut vec![&leaf])?)
    }

    /// Whether some authority, and each one above it, is within its dates.
    pub fn has_current(&self, now: UnixTime) -> bool {
        self.trusted.iter().any(|it| {
            let chain = self.issuers_of(it, now);
            chain.into_iter().chain([it]).all(|link| link.check_dates(now).is_ok())
        })
    }

    /// The trusted certificates above `certificate`, lowest first. Of an authority that has been
    /// renewed, it takes a certificate that is valid, and then the one that lasts longest.
    pub(crate) fn issuers_of(&self, certificate: &Certificate, now: UnixTime) -> Vec<&Certificate> {
        let mut chain: Vec<&Certificate> = Vec::new();
        loop {
            let last = chain.last().copied().unwrap_or(certificate);
            let issuer = self
                .trusted
                .iter()
                .filter(|it| !last.is_self_signed() && last.names_as_issuer(it))
                .filter(|it| !is_among(it, &chain) && last.is_signed_by(it, self.algorithms.all))
                .max_by_key(|it| (it.check_dates(now).is_ok(), it.expires_at()));
            match issuer {
                Some(issuer) => chain.push(issuer),
                None => return chain,
            }
        }
    }

    fn is_trusted(&self, certificate: &Certificate) -> bool {
        self.trusted.iter().any(|it| it.der == certificate.der)
    }

    /// A chain ends with a trusted root, or with a trusted intermediate whose own issuer is not
    /// among the trusted. That is how one branch of a large authority is trusted alone.
    fn is_top(&self, certificate: &Certificate) -> bool {
        let is_issuer =
            |it: &Certificate| certificate.names_as_issuer(it) && it.der != certificate.der;
        self.is_trusted(certificate)
            && (certificate.is_self_signed() || !self.trusted.iter().any(is_issuer))
    }
}

fn is_among(certificate: &Certificate, chain: &[&Certificate]) -> bool {
    chain.iter().any(|link| link.der == certificate.der)
}

struct Search<'a> {
    authorities: &'a Authorities,
    sent: &'a [Certificate],
    side: Side,
    now: UnixTime,
    attempts: usize,
    sent_attempts: usize,
}

impl<'a> Search<'a> {
    /// Tries every issuer of the last of `chain`, since a renewed or cross-signed one has several
    /// certificates. The error is that of the first whose signature fits.
    fn complete(&mut self, chain: &mut Vec<&'a Certificate>) -> Result<(), Refusal> {
        let last = chain[chain.len() - 1];
        let (mut refusal, mut fault) = (None, Fault::UnknownIssuer);
        let trusted = self.authorities.trusted.iter().map(|it| (it, false));
        for (issuer, is_sent) in trusted.chain(self.sent.iter().map(|it| (it, true))) {
            if !last.names_as_issuer(issuer) || is_among(issuer, chain) {
                continue;
            }
            self.attempts += 1;
            self.sent_attempts += usize::from(is_sent);
            if self.attempts > MOST_ATTEMPTS || self.sent_attempts > MOST_SENT_ATTEMPTS {
                return Err(Refusal::of(chain[0], Fault::TooManyIssuers));
            } else if !last.is_signed_by(issuer, self.authorities.algorithms.all) {
                fault = Fault::BadSignature;
                continue;
            }
            match self.complete_with(issuer, chain) {
                Ok(()) => return Ok(()),
                Err(reason) => _ = refusal.get_or_insert(reason),
            }
        }
        Err(refusal.unwrap_or_else(|| Refusal::of(last, fault)))
    }

    fn complete_with(
        &mut self,
        issuer: &'a Certificate,
        chain: &mut Vec<&'a Certificate>,
    ) -> Result<(), Refusal> {
        let is_top = self.authorities.is_top(issuer);
        rules::check_issuer(issuer, chain, is_top, self.side, self.now)
            .map_err(|fault| Refusal::of(issuer, fault))?;
        if is_top {
            let checked = self.check_names(chain, issuer);
            return checked.map_err(|error| Refusal::of(chain[0], Fault::NameConstraints(error)));
        }
        chain.push(issuer);
        let outcome = self.complete(chain);
        chain.pop();
        outcome
    }

    /// Name constraints are rare and intricate, so a chain that has them must satisfy webpki too.
    fn check_names(&self, chain: &[&Certificate], top: &Certificate) -> Result<(), webpki::Error> {
        if !chain[1..].iter().chain([&top]).any(|it| it.extensions.name_constraints.is_some()) {
            return Ok(());
        }
        let anchors = [webpki::anchor_from_trusted_cert(&top.der)?];
        let between: Vec<_> = chain[1..].iter().map(|it| it.der.clone()).collect();
        let usage = match self.side {
            Side::Client => webpki::KeyUsage::client_auth(),
            Side::Server => webpki::KeyUsage::server_auth(),
        };
        let algorithms = self.authorities.algorithms.all;
        webpki::EndEntityCert::try_from(&chain[0].der)?
            .verify_for_usage(algorithms, &anchors, &between, self.now, usage, None, None)
            .map(drop)
    }
}

/// Which certificate of a chain is at fault, and how.
#[derive(thiserror::Error)]
#[error("{certificate} {fault}")]
struct Refusal {
    certificate: String,
    fault: Fault,
}

impl Refusal {
    fn of(certificate: &Certificate, fault: Fault) -> Self {
        Self { certificate: certificate.to_string(), fault }
    }
}

/// rustls shows an error that is not its own in this form.
impl fmt::Debug for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl From<Refusal> for rustls::Error {
    fn from(refusal: Refusal) -> Self {
        match refusal.fault {
            // This one has an alert that clients know, and explain.
            Fault::UnknownIssuer => CertificateError::UnknownIssuer.into(),
            _ => CertificateError::Other(OtherError(Arc::new(refusal))).into(),
        }
    }
}

#[cfg(test)]
mod tests;

//! What a certificate must be like to take its place in a chain. The rules are OpenSSL's, and hold
//! for the trusted certificates as well as for those that the other end sends.

use der::asn1::ObjectIdentifier as Oid;
use rustls::pki_types::UnixTime;

use crate::certificate::{Certificate, Untimely};
use crate::constraints::NameConstraints;

const DIGITAL_SIGNATURE: u8 = 0x80;
const KEY_ENCIPHERMENT: u8 = 0x20;
const KEY_AGREEMENT: u8 = 0x08;
const KEY_CERT_SIGN: u8 = 0x04;

/// Which end of a connection a certificate stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Client,
    Server,
}

impl Side {
    fn purpose(self) -> Oid {
        match self {
            Self::Client => const { Oid::new_unwrap("1.3.6.1.5.5.7.3.2") },
            Self::Server => const { Oid::new_unwrap("1.3.6.1.5.5.7.3.1") },
        }
    }

    /// Any one of these will do.
    fn key_usages(self) -> u8 {
        match self {
            Self::Client => DIGITAL_SIGNATURE | KEY_AGREEMENT,
            Self::Server => DIGITAL_SIGNATURE | KEY_AGREEMENT | KEY_ENCIPHERMENT,
        }
    }

    fn netscape_type(self) -> u8 {
        match self {
            Self::Client => 0x80,
            Self::Server => 0x40,
        }
    }
}

/// Each completes a sentence about a certificate.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    #[error(transparent)]
    Untimely(#[from] Untimely),
    #[error("has the unknown critical extension {0}")]
    UnknownExtension(String),
    #[error("is not meant for a TLS {}", if *.0 == Side::Client { "client" } else { "server" })]
    WrongPurpose(Side),
    #[error("is not an authority")]
    NotAnAuthority,
    #[error("allows fewer authorities below it")]
    PathTooLong,
    #[error("is not from a trusted authority")]
    UnknownIssuer,
    #[error("has a signature that is not its issuer's, or is of an unsupported kind")]
    BadSignature,
    #[error("does not meet the name constraints of its authorities ({0})")]
    NameConstraints(webpki::Error),
    #[error("has name constraints that a subject below it does not meet")]
    ForbiddenSubject,
    #[error("has too many possible issuers")]
    TooManyIssuers,
}

fn check_any(certificate: &Certificate, side: Side, now: UnixTime) -> Result<(), Fault> {
    certificate.check_dates(now)?;
    let extensions = &certificate.extensions;
    if let Some(id) = &extensions.unknown_critical {
        return Err(Fault::UnknownExtension(id.clone()));
    }
    match &extensions.purposes {
        Some(purposes) if !purposes.contains(&side.purpose()) => Err(Fault::WrongPurpose(side)),
        _ => Ok(()),
    }
}

/// For the certificate whose key the other end holds. It may be an authority's too.
pub(crate) fn check_leaf(leaf: &Certificate, side: Side, now: UnixTime) -> Result<(), Fault> {
    check_any(leaf, side, now)?;
    let fits = allows(leaf.extensions.key_usage, side.key_usages())
        && allows(leaf.extensions.netscape_type, side.netscape_type());
    if fits { Ok(()) } else { Err(Fault::WrongPurpose(side)) }
}

/// `below` starts with the leaf. `is_top` if the chain ends with `issuer`.
pub(crate) fn check_issuer(
    issuer: &Certificate,
    below: &[&Certificate],
    is_top: bool,
    side: Side,
    now: UnixTime,
) -> Result<(), Fault> {
    let extensions = &issuer.extensions;
    // Old roots have no basic constraints, and show what they are in other ways.
    let is_old_root = is_top
        && (issuer.is_version_1 && issuer.is_self_issued() || extensions.key_usage.is_some());
    if !extensions.is_authority.unwrap_or(is_old_root)
        || !allows(extensions.key_usage, KEY_CERT_SIGN)
    {
        return Err(Fault::NotAnAuthority);
    }
    let authorities_below = below.iter().skip(1).filter(|it| !it.is_self_issued()).count();
    if extensions.path_length.is_some_and(|most| authorities_below as u64 > most) {
        return Err(Fault::PathTooLong);
    }
    if extensions.name_constraints.as_ref().is_some_and(|it| allow_subjects(it, below) != Ok(true))
    {
        return Err(Fault::ForbiddenSubject);
    }
    check_any(issuer, side, now)
}

/// `chain` starts with the leaf, whose common name counts if it names no host otherwise.
fn allow_subjects(constraints: &NameConstraints, chain: &[&Certificate]) -> der::Result<bool> {
    let leaf = chain[0];
    let mut is_allowed = leaf.extensions.names_host == Some(true)
        || leaf.common_names()?.iter().all(|name| constraints.allow_common_name(name));
    for certificate in chain[1..].iter().filter(|it| !it.is_self_issued()).chain([&leaf]) {
        let addresses = certificate.email_addresses()?;
        is_allowed &= addresses.iter().all(|address| constraints.allow_email_address(address));
    }
    Ok(is_allowed)
}

/// A certificate without the extension allows everything.
fn allows(bits: Option<u8>, wanted: u8) -> bool {
    bits.is_none_or(|bits| bits & wanted != 0)
}

//! The parts of an X.509 certificate (RFC 5280) that decide whether it is trusted.

use std::fmt;
use std::time::Duration;

use der::asn1::{AnyRef, BitStringRef, ObjectIdentifier as Oid};
use der::{DateTime, Decode, Reader, Tag, Tagged};
use rustls::pki_types::{CertificateDer, SignatureVerificationAlgorithm, UnixTime};

use crate::constraints::{DNS_NAME, NameConstraints};
use crate::fields::{Fields, numbered};

const COMMON_NAME: Oid = Oid::new_unwrap("2.5.4.3");
const EMAIL_ADDRESS: Oid = Oid::new_unwrap("1.2.840.113549.1.9.1");
const SUBJECT_KEY_ID: Oid = Oid::new_unwrap("2.5.29.14");
const KEY_USAGE: Oid = Oid::new_unwrap("2.5.29.15");
const OTHER_NAMES: Oid = Oid::new_unwrap("2.5.29.17");
const BASIC_CONSTRAINTS: Oid = Oid::new_unwrap("2.5.29.19");
const NAME_CONSTRAINTS: Oid = Oid::new_unwrap("2.5.29.30");
const AUTHORITY_KEY_ID: Oid = Oid::new_unwrap("2.5.29.35");
const EXTENDED_KEY_USAGE: Oid = Oid::new_unwrap("2.5.29.37");
const NETSCAPE_TYPE: Oid = Oid::new_unwrap("2.16.840.1.113730.1.1");
/// These may be critical, but ask nothing of a verifier that wants no name, policy or revocation.
const WITHOUT_EFFECT: [Oid; 5] = [
    Oid::new_unwrap("2.5.29.31"), // cRLDistributionPoints
    Oid::new_unwrap("2.5.29.32"), // certificatePolicies
    Oid::new_unwrap("2.5.29.33"), // policyMappings
    Oid::new_unwrap("2.5.29.36"), // policyConstraints
    Oid::new_unwrap("2.5.29.54"), // inhibitAnyPolicy
];

#[derive(Clone, Debug)]
pub struct Certificate {
    pub(crate) der: CertificateDer<'static>,
    pub(crate) is_version_1: bool,
    serial: Vec<u8>,
    issuer: Vec<u8>,
    subject: Vec<u8>,
    not_before: DateTime,
    not_after: DateTime,
    pub(crate) key: PublicKey,
    pub(crate) extensions: Extensions,
    signed: Vec<u8>,
    signature_algorithm: Vec<u8>,
    signature: Vec<u8>,
}

#[derive(Clone, Debug)]
pub(crate) struct PublicKey {
    /// The whole SubjectPublicKeyInfo.
    pub(crate) der: Vec<u8>,
    algorithm: Vec<u8>,
    bits: Vec<u8>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Extensions {
    pub(crate) is_authority: Option<bool>,
    /// How many authorities may stand below this one.
    pub(crate) path_length: Option<u64>,
    /// The first eight bits.
    pub(crate) key_usage: Option<u8>,
    pub(crate) netscape_type: Option<u8>,
    pub(crate) purposes: Option<Vec<Oid>>,
    pub(crate) name_constraints: Option<NameConstraints>,
    /// Whether subjectAltName has a DNS name.
    pub(crate) names_host: Option<bool>,
    key_id: Option<Vec<u8>>,
    issuer_key_id: Option<Vec<u8>>,
    pub(crate) unknown_critical: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Untimely {
    #[error("expired on {0}")]
    Expired(DateTime),
    #[error("is not valid before {0}")]
    Early(DateTime),
}

impl Certificate {
    pub(crate) fn parse(der: &[u8]) -> der::Result<Self> {
        let mut outer = Fields::of(der)?;
        let signed = outer.0.tlv_bytes()?;
        let signature_algorithm = outer.next(Tag::Sequence)?;
        let signature = outer.bytes()?;
        outer.0.finish()?;

        let mut fields = Fields::of(signed)?;
        let version = fields.optional(numbered(0, true))?.map_or(Ok(0), u8::from_der)?;
        let serial = fields.next(Tag::Integer)?;
        if fields.next(Tag::Sequence)? != signature_algorithm {
            return Err(Tag::Sequence.value_error().into());
        }
        let issuer = fields.next(Tag::Sequence)?;
        let mut validity = fields.sequence()?;
        let subject = fields.next(Tag::Sequence)?;
        let key = PublicKey::parse(fields.0.tlv_bytes()?)?;
        // The unique identifiers of version 2.
        fields.optional(numbered(1, false))?;
        fields.optional(numbered(2, false))?;
        let extensions = fields.optional(numbered(3, true))?.map(Extensions::parse).transpose()?;
        fields.0.finish()?;
        Ok(Self {
            der: der.to_vec().into(),
            is_version_1: version == 0,
            serial: serial.into(),
            issuer: issuer.into(),
            subject: subject.into(),
            not_before: validity.time()?,
            not_after: validity.time()?,
            key,
            extensions: extensions.unwrap_or_default(),
            signed: signed.into(),
            signature_algorithm: signature_algorithm.into(),
            signature: signature.into(),
        })
    }

    /// In hexadecimal, as `openssl x509 -serial` prints it.
    pub fn serial(&self) -> String {
        let digits = self.serial.strip_prefix(&[0]).filter(|rest| !rest.is_empty());
        digits.unwrap_or(&self.serial).iter().map(|byte| format!("{byte:02X}")).collect()
    }

    /// Its last valid second, since the epoch.
    pub fn expires_at(&self) -> Duration {
        self.not_after.unix_duration()
    }

    pub fn expiry_date(&self) -> impl fmt::Display {
        self.not_after
    }

    pub fn check_dates(&self, now: UnixTime) -> Result<(), Untimely> {
        if now.as_secs() > self.expires_at().as_secs() {
            Err(Untimely::Expired(self.not_after))
        } else if now.as_secs() < self.not_before.unix_duration().as_secs() {
            Err(Untimely::Early(self.not_before))
        } else {
            Ok(())
        }
    }

    pub(crate) fn names_as_issuer(&self, other: &Self) -> bool {
        self.issuer == other.subject
    }

    pub(crate) fn is_self_issued(&self) -> bool {
        self.names_as_issuer(self)
    }

    /// Another authority of the same name may have issued it. As in OpenSSL, the key identifiers
    /// tell, since a root's own signature may be of any kind.
    pub(crate) fn is_self_signed(&self) -> bool {
        let ids = self.extensions.key_id.as_ref().zip(self.extensions.issuer_key_id.as_ref());
        self.is_self_issued() && ids.is_none_or(|(own, issuers)| own == issuers)
    }

    pub(crate) fn is_signed_by(
        &self,
        issuer: &Self,
        algorithms: &[&dyn SignatureVerificationAlgorithm],
    ) -> bool {
        let named =
            algorithms.iter().filter(|it| *it.signature_alg_id() == *self.signature_algorithm);
        issuer.key.verifies(named.copied(), &self.signed, &self.signature)
    }

    pub(crate) fn common_names(&self) -> der::Result<Vec<&[u8]>> {
        self.in_subject(COMMON_NAME)
    }

    pub(crate) fn email_addresses(&self) -> der::Result<Vec<&[u8]>> {
        self.in_subject(EMAIL_ADDRESS)
    }

    fn in_subject(&self, kind: Oid) -> der::Result<Vec<&[u8]>> {
        let mut values = Vec::new();
        for part in Fields::inside(&self.subject)?.rest()? {
            for attribute in Fields::inside(part.value())?.rest()? {
                let mut attribute = Fields::inside(attribute.value())?;
                if attribute.next(Tag::ObjectIdentifier)? == kind.as_bytes() {
                    values.push(attribute.0.decode::<AnyRef<'_>>()?.value());
                }
            }
        }
        Ok(values)
    }
}

/// Names it for the operator. The text may be a stranger's, so it is cut short and escaped.
impl fmt::Display for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the certificate ")?;
        if let Ok([name, ..]) = self.common_names().as_deref() {
            write!(f, "{:?} ", String::from_utf8_lossy(&name[..name.len().min(64)]))?;
        }
        write!(f, "with serial {:.40}", self.serial())
    }
}

impl PublicKey {
    fn parse(der: &[u8]) -> der::Result<Self> {
        let mut fields = Fields::of(der)?;
        let algorithm = fields.next(Tag::Sequence)?.into();
        let bits = fields.bytes()?.into();
        Ok(Self { der: der.into(), algorithm, bits })
    }

    /// Uses the first of `algorithms` that is for this kind of key.
    pub(crate) fn verifies<'a>(
        &self,
        mut algorithms: impl Iterator<Item = &'a dyn SignatureVerificationAlgorithm>,
        message: &[u8],
        signature: &[u8],
    ) -> bool {
        algorithms
            .find(|it| *it.public_key_alg_id() == *self.algorithm)
            .is_some_and(|it| it.verify_signature(&self.bits, message, signature).is_ok())
    }
}

impl Extensions {
    fn parse(der: &[u8]) -> der::Result<Self> {
        let (mut found, mut list) = (Self::default(), Fields::of(der)?);
        while !list.0.is_finished() {
            let mut extension = list.sequence()?;
            // An identifier that is made from a UUID is too large for `Oid`, and none that matters.
            let id = Oid::from_bytes(extension.next(Tag::ObjectIdentifier)?).ok();
            let is_critical = extension.flag()?;
            let value = extension.next(Tag::OctetString)?;
            let is_repeated = match id {
                Some(BASIC_CONSTRAINTS) => {
                    let mut constraints = Fields::of(value)?;
                    let earlier = found.is_authority.replace(constraints.flag()?);
                    found.path_length = constraints.0.decode()?;
                    earlier.is_some()
                }
                Some(KEY_USAGE) => found.key_usage.replace(first_bits(value)?).is_some(),
                Some(NETSCAPE_TYPE) => found.netscape_type.replace(first_bits(value)?).is_some(),
                Some(EXTENDED_KEY_USAGE) => {
                    let listed = Fields::of(value)?.rest()?;
                    let known = listed.into_iter().filter_map(|it| it.decode_as().ok());
                    found.purposes.replace(known.collect()).is_some()
                }
                Some(NAME_CONSTRAINTS) => {
                    found.name_constraints.replace(NameConstraints::parse(value)?).is_some()
                }
                Some(OTHER_NAMES) => {
                    let names = Fields::of(value)?.rest()?;
                    let names_host = names.iter().any(|name| name.tag() == DNS_NAME);
                    found.names_host.replace(names_host).is_some()
                }
                Some(SUBJECT_KEY_ID) if !is_critical => {
                    let id = Fields::inside(value)?.next(Tag::OctetString)?;
                    found.key_id.replace(id.into()).is_some()
                }
                Some(AUTHORITY_KEY_ID) if !is_critical => {
                    let id = Fields::of(value)?.optional(numbered(0, false))?;
                    std::mem::replace(&mut found.issuer_key_id, id.map(Vec::from)).is_some()
                }
                _ => {
                    if is_critical && !id.is_some_and(|id| WITHOUT_EFFECT.contains(&id)) {
                        let name = id.map_or("with a very long number".into(), |id| id.to_string());
                        found.unknown_critical = Some(name);
                    }
                    false
                }
            };
            if is_repeated {
                return Err(Tag::Sequence.value_error().into());
            }
        }
        Ok(found)
    }
}

fn first_bits(der: &[u8]) -> der::Result<u8> {
    Ok(BitStringRef::from_der(der)?.raw_bytes().first().copied().unwrap_or(0))
}

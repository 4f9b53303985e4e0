//! The parts of an X.509 certificate (RFC 5280) that decide whether it is trusted.

use std::fmt;
use std::time::Duration;

use der::asn1::{AnyRef, BitStringRef, GeneralizedTime, ObjectIdentifier as Oid, UtcTime};
use der::{DateTime, Decode, Reader, SliceReader, Tag, TagNumber, Tagged};
use rustls::pki_types::{CertificateDer, SignatureVerificationAlgorithm, UnixTime};

const COMMON_NAME: Oid = Oid::new_unwrap("2.5.4.3");
const KEY_USAGE: Oid = Oid::new_unwrap("2.5.29.15");
const BASIC_CONSTRAINTS: Oid = Oid::new_unwrap("2.5.29.19");
const NAME_CONSTRAINTS: Oid = Oid::new_unwrap("2.5.29.30");
const EXTENDED_KEY_USAGE: Oid = Oid::new_unwrap("2.5.29.37");
const NETSCAPE_TYPE: Oid = Oid::new_unwrap("2.16.840.1.113730.1.1");
/// These may be critical, but ask nothing of a verifier that wants no name, policy or revocation.
const WITHOUT_EFFECT: [Oid; 6] = [
    Oid::new_unwrap("2.5.29.17"), // subjectAltName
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
    pub(crate) constrains_names: bool,
    pub(crate) unknown_critical: Option<Oid>,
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

    pub(crate) fn is_signed_by(
        &self,
        issuer: &Self,
        algorithms: &[&dyn SignatureVerificationAlgorithm],
    ) -> bool {
        let named =
            algorithms.iter().filter(|it| *it.signature_alg_id() == *self.signature_algorithm);
        issuer.key.verifies(named.copied(), &self.signed, &self.signature)
    }

    fn common_name(&self) -> der::Result<Option<&[u8]>> {
        let mut parts = Fields::inside(&self.subject)?;
        while !parts.0.is_finished() {
            let mut attribute = Fields::inside(parts.next(Tag::Set)?)?.sequence()?;
            if attribute.0.decode::<Oid>()? == COMMON_NAME {
                return Ok(Some(attribute.0.decode::<AnyRef<'_>>()?.value()));
            }
        }
        Ok(None)
    }
}

/// Names it for the operator. The text may be a stranger's, so it is cut short and escaped.
impl fmt::Display for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the certificate ")?;
        if let Ok(Some(name)) = self.common_name() {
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
            let id: Oid = extension.0.decode()?;
            let is_critical = extension.flag()?;
            let value = extension.next(Tag::OctetString)?;
            let is_repeated = match id {
                BASIC_CONSTRAINTS => {
                    let mut constraints = Fields::of(value)?;
                    let earlier = found.is_authority.replace(constraints.flag()?);
                    found.path_length = constraints.0.decode()?;
                    earlier.is_some()
                }
                KEY_USAGE => found.key_usage.replace(first_bits(value)?).is_some(),
                NETSCAPE_TYPE => found.netscape_type.replace(first_bits(value)?).is_some(),
                EXTENDED_KEY_USAGE => found.purposes.replace(Vec::from_der(value)?).is_some(),
                NAME_CONSTRAINTS => std::mem::replace(&mut found.constrains_names, true),
                _ => {
                    if is_critical && !WITHOUT_EFFECT.contains(&id) {
                        found.unknown_critical = Some(id);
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

fn numbered(number: u32, constructed: bool) -> Tag {
    Tag::ContextSpecific { constructed, number: TagNumber(number) }
}

/// The members of a SEQUENCE, as the bytes that they were written in. Signatures and names are
/// compared in that form.
struct Fields<'a>(SliceReader<'a>);

impl<'a> Fields<'a> {
    fn of(sequence: &'a [u8]) -> der::Result<Self> {
        let whole = AnyRef::from_der(sequence)?;
        whole.tag().assert_eq(Tag::Sequence)?;
        Self::inside(whole.value())
    }

    fn inside(contents: &'a [u8]) -> der::Result<Self> {
        SliceReader::new(contents).map(Self)
    }

    fn next(&mut self, tag: Tag) -> der::Result<&'a [u8]> {
        let field: AnyRef<'a> = self.0.decode()?;
        field.tag().assert_eq(tag).map(|_| field.value())
    }

    fn optional(&mut self, tag: Tag) -> der::Result<Option<&'a [u8]>> {
        let is_next = !self.0.is_finished() && Tag::peek(&self.0)? == tag;
        is_next.then(|| self.next(tag)).transpose()
    }

    fn sequence(&mut self) -> der::Result<Self> {
        Self::inside(self.next(Tag::Sequence)?)
    }

    /// A BIT STRING of whole bytes.
    fn bytes(&mut self) -> der::Result<&'a [u8]> {
        let bits: BitStringRef<'a> = self.0.decode()?;
        bits.as_bytes().ok_or_else(|| Tag::BitString.value_error().into())
    }

    /// A BOOLEAN that is false if it is left out.
    fn flag(&mut self) -> der::Result<bool> {
        Ok(self.optional(Tag::Boolean)?.is_some_and(|value| value.iter().any(|byte| *byte != 0)))
    }

    fn time(&mut self) -> der::Result<DateTime> {
        match Tag::peek(&self.0)? {
            Tag::UtcTime => Ok(self.0.decode::<UtcTime>()?.to_date_time()),
            _ => Ok(self.0.decode::<GeneralizedTime>()?.to_date_time()),
        }
    }
}

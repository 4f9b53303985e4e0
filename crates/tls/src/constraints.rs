//! An authority's name constraints, for the names in a subject. OpenSSL holds those to them, and
//! webpki, which checks all other names, does not.

use der::asn1::AnyRef;
use der::{Reader, Tag, Tagged};

use crate::fields::{Fields, numbered};

const EMAIL_ADDRESS: Tag = numbered(1, false);
pub(crate) const DNS_NAME: Tag = numbered(2, false);

/// Each with the kind of name that it is for, and in small letters.
type Subtrees = Vec<(Tag, Vec<u8>)>;

#[derive(Clone, Debug)]
pub(crate) struct NameConstraints {
    permitted: Subtrees,
    excluded: Subtrees,
}

impl NameConstraints {
    pub(crate) fn parse(der: &[u8]) -> der::Result<Self> {
        let mut fields = Fields::of(der)?;
        let mut subtrees = |number| {
            let list = fields.optional(numbered(number, true))?.unwrap_or_default();
            let base = |subtree: AnyRef<'_>| {
                let base: AnyRef<'_> = Fields::inside(subtree.value())?.0.decode()?;
                Ok((base.tag(), base.value().to_ascii_lowercase()))
            };
            Fields::inside(list)?.rest()?.into_iter().map(base).collect::<der::Result<_>>()
        };
        Ok(Self { permitted: subtrees(0)?, excluded: subtrees(1)? })
    }

    /// It is constrained only if it looks like a host's name with its domain.
    pub(crate) fn allow_common_name(&self, name: &[u8]) -> bool {
        let is_host = name.contains(&b'.')
            && name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(byte));
        !is_host
            || self.allow(DNS_NAME, name, |name, base| match name.strip_suffix(base) {
                Some([] | [.., b'.']) => true,
                Some(_) => matches!(base, [] | [b'.', ..]),
                None => false,
            })
    }

    /// A subtree is one address, a host, or with a leading dot the hosts of a domain.
    pub(crate) fn allow_email_address(&self, address: &[u8]) -> bool {
        self.allow(EMAIL_ADDRESS, address, |address, base| match address.strip_suffix(base) {
            Some([] | [.., b'@']) => true,
            Some(_) => matches!(base, [b'.' | b'@', ..]),
            None => false,
        })
    }

    fn allow(&self, kind: Tag, name: &[u8], is_within: fn(&[u8], &[u8]) -> bool) -> bool {
        let name = name.to_ascii_lowercase();
        // `None` if no subtree is for this kind of name.
        let contain_it = |subtrees: &Subtrees| {
            let bases = subtrees.iter().filter(|(tag, _)| *tag == kind);
            bases.map(|(_, base)| is_within(&name, base)).max()
        };
        contain_it(&self.permitted) != Some(false) && contain_it(&self.excluded) != Some(true)
    }
}

//! Hostile chains. `tests/security/test_certificates.py` compares ordinary ones with Redis.

use std::path::Path;
use std::process::Command;

use super::*;
use crate::files::read_certificates;

/// An authority that signs itself unless `options` name an issuer.
fn certify(folder: &Path, name: &str, options: &str) -> Certificate {
    let new = format!("req -x509 -newkey ed25519 -nodes -out {name} -keyout {name}.key {options}");
    let run = Command::new("openssl").args(new.split(' ')).current_dir(folder).output();
    assert!(run.unwrap().status.success());
    read_certificates(&folder.join(name)).unwrap().remove(0)
}

#[test]
fn no_change_to_a_certificate_is_accepted_or_panics() {
    let folder = tempfile::tempdir().unwrap();
    let root = certify(folder.path(), "root", "-subj /CN=root");
    let options = "-subj /CN=leaf -CA root -CAkey root.key -addext keyUsage=digitalSignature \
        -addext extendedKeyUsage=clientAuth";
    let leaf = certify(folder.path(), "leaf", options).der;
    let authorities = Authorities::new(vec![root]);
    let accepts =
        |der: &[u8]| authorities.verify(&der.into(), &[], Side::Client, UnixTime::now()).is_ok();
    assert!(accepts(&leaf));
    assert!(!accepts(&[&leaf[..], &[0]].concat()));
    for place in 0..leaf.len() {
        assert!(!accepts(&leaf[..place]), "cut at {place}");
        for bit in 0..8 {
            let mut changed = leaf.to_vec();
            changed[place] ^= 1 << bit;
            assert!(!accepts(&changed), "bit {bit} of byte {place}");
        }
    }
}

#[test]
fn the_search_ends_among_certificates_that_all_sign_each_other() {
    let folder = tempfile::tempdir().unwrap();
    let root = certify(folder.path(), "root", "-subj /CN=root");
    certify(folder.path(), "first", "-subj /CN=loop");
    // They give 12! chains.
    let sent: Vec<_> = (0..12)
        .map(|_| certify(folder.path(), "next", "-subj /CN=loop -key first.key").der)
        .collect();
    let verdict =
        Authorities::new(vec![root]).verify(&sent[0], &sent, Side::Client, UnixTime::now());
    assert!(verdict.unwrap_err().to_string().contains("too many possible issuers"));
}

#[test]
fn only_a_few_of_a_strangers_keys_are_tried() {
    let folder = tempfile::tempdir().unwrap();
    let authorities = Authorities::new(vec![certify(folder.path(), "root", "-subj /CN=root")]);
    let [leaf, other] = ["a", "b"].map(|name| certify(folder.path(), name, "-subj /CN=same").der);
    let refusal = |count| {
        let sent = vec![other.clone(); count];
        authorities.verify(&leaf, &sent, Side::Client, UnixTime::now()).unwrap_err().to_string()
    };
    assert!(refusal(16).contains("a signature that is not its issuer's"));
    assert!(refusal(17).contains("too many possible issuers"));
}

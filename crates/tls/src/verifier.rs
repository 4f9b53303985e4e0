//! [`Authorities`] in the two forms that rustls asks for.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_name;
use rustls::crypto::verify_tls13_signature_with_raw_key;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};

use crate::authorities::Authorities;
use crate::certificate::{Certificate, PublicKey};
use crate::rules::Side;

/// Checks the clients of a server.
#[derive(Debug)]
pub struct ClientVerifier {
    pub authorities: Arc<Authorities>,
    /// Whether a client that shows no certificate is refused.
    pub is_mandatory: bool,
}

/// Checks the server that was dialled.
#[derive(Debug)]
pub struct ServerVerifier {
    pub authorities: Arc<Authorities>,
    /// Whether the certificate must bear the name that was asked for. Servers reach each other by
    /// addresses that change, and often share one certificate, so as in Redis they do not ask.
    pub checks_name: bool,
}

impl ClientCertVerifier for ClientVerifier {
    fn client_auth_mandatory(&self) -> bool {
        self.is_mandatory
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        sent: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.authorities.verify(leaf, sent, Side::Client, now)?;
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.authorities.check_tls12_signature(message, leaf, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.authorities.check_tls13_signature(message, leaf, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.authorities.algorithms.supported_schemes()
    }
}

impl ServerCertVerifier for ServerVerifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        sent: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.authorities.verify(leaf, sent, Side::Server, now)?;
        if self.checks_name {
            verify_server_name(&ParsedCertificate::try_from(leaf)?, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.authorities.check_tls12_signature(message, leaf, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.authorities.check_tls13_signature(message, leaf, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.authorities.algorithms.supported_schemes()
    }
}

/// The proof that the other end holds its certificate's key. rustls's functions for this parse the
/// certificate again, and refuse version 1.
impl Authorities {
    fn check_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        // In TLS 1.2 a scheme leaves the curve open, and so stands for several algorithms.
        let named = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let algorithms = named.flat_map(|(_, algorithms)| algorithms.iter().copied());
        match key_of(leaf)?.verifies(algorithms, message, signed.signature()) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }

    fn check_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = key_of(leaf)?.der.into();
        verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
    }
}

fn key_of(leaf: &CertificateDer<'_>) -> Result<PublicKey, CertificateError> {
    Certificate::parse(leaf).map(|leaf| leaf.key).map_err(|_| CertificateError::BadEncoding)
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use rustls::sign::{CertifiedKey, SingleCertAndKey};
    use rustls::version::{TLS12, TLS13};
    use rustls::{
        ClientConfig, ClientConnection, Connection, ServerConfig, ServerConnection,
        SupportedProtocolVersion,
    };

    use super::*;
    use crate::files::{read_certificates, read_key};
    use crate::provider::provider;

    fn shake_hands(
        version: &'static SupportedProtocolVersion,
        authorities: &Arc<Authorities>,
        [client, server]: [&CertifiedKey; 2],
    ) -> Result<(), Error> {
        let of_server = ServerVerifier { authorities: authorities.clone(), checks_name: false };
        let of_client = ClientVerifier { authorities: authorities.clone(), is_mandatory: true };
        let client = ClientConfig::builder_with_provider(provider().into())
            .with_protocol_versions(&[version])?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(of_server))
            .with_client_cert_resolver(Arc::new(SingleCertAndKey::from(client.clone())));
        let server = ServerConfig::builder_with_provider(provider().into())
            .with_protocol_versions(&[version])?
            .with_client_cert_verifier(Arc::new(of_client))
            .with_cert_resolver(Arc::new(SingleCertAndKey::from(server.clone())));
        let mut ends: [Connection; 2] = [
            ClientConnection::new(client.into(), "localhost".try_into().unwrap())?.into(),
            ServerConnection::new(server.into())?.into(),
        ];
        while ends.iter().any(|end| end.is_handshaking()) {
            let mut flight = Vec::new();
            assert!(ends[0].write_tls(&mut flight).unwrap() > 0);
            ends[1].read_tls(&mut &flight[..]).unwrap();
            ends[1].process_new_packets()?;
            ends.swap(0, 1);
        }
        Ok(())
    }

    #[test]
    fn a_trusted_certificate_is_of_no_use_without_its_key() {
        let folder = tempfile::tempdir().unwrap();
        let [own, other] = ["own", "other"].map(|name| {
            let new =
                format!("req -x509 -newkey ed25519 -nodes -subj /CN=a -out {name} -keyout key");
            let run = Command::new("openssl").args(new.split(' ')).current_dir(&folder).output();
            assert!(run.unwrap().status.success());
            provider().key_provider.load_private_key(read_key(&folder.path().join("key")).unwrap())
        });
        let trusted = read_certificates(&folder.path().join("own")).unwrap();
        let [owner, thief] =
            [own, other].map(|key| CertifiedKey::new(vec![trusted[0].der.clone()], key.unwrap()));
        let authorities = Arc::new(Authorities::new(trusted));
        for version in [&TLS12, &TLS13] {
            assert_eq!(shake_hands(version, &authorities, [&owner, &owner]), Ok(()));
            for ends in [[&thief, &owner], [&owner, &thief]] {
                let refusal = Err(CertificateError::BadSignature.into());
                assert_eq!(shake_hands(version, &authorities, ends), refusal);
            }
        }
    }
}

//! Certificates, keys and whom to trust, for the server and its tools. It knows nothing of sockets
//! or settings.

#![forbid(unsafe_code)]

mod authorities;
mod certificate;
mod constraints;
mod fields;
mod files;
mod identity;
mod provider;
mod rules;
mod verifier;

pub use authorities::Authorities;
pub use certificate::{Certificate, Untimely};
pub use files::{FileError, read_certificates, read_hashed_folder};
pub use identity::{Identity, IdentityError};
pub use provider::provider;
pub use rules::Side;
pub use verifier::{ClientVerifier, ServerVerifier};

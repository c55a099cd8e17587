//! What outgoing connections share: whom TLS trusts, and how a failure is told.

use std::path::Path;

use anyhow::Context;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use url::{Host, Url};

/// The cryptography behind every outgoing connection.
#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but mail and signatures use it too")]
pub fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// Trusts the authorities in `ca_file` alone, or without one those of the system.
pub fn client_config(ca_file: Option<&Path>) -> anyhow::Result<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match ca_file {
        Some(path) => read_authorities(path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    let builder = ClientConfig::builder_with_provider(provider().into());
    Ok(builder.with_safe_default_protocol_versions()?.with_root_certificates(roots).with_no_client_auth())
}

pub fn read_authorities(path: &Path) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let place = path.display();
    let text = std::fs::read(path).with_context(|| format!("cannot read the CA file {place}"))?;
    let found: Vec<_> = CertificateDer::pem_slice_iter(&text).filter_map(Result::ok).collect();
    anyhow::ensure!(!found.is_empty(), "the CA file {place} holds no certificate in PEM form");
    Ok(found)
}

/// The fix for a failed connection, where its error shows that TLS was at fault.
pub fn hint(error: &str) -> Option<&'static str> {
    if error.contains("CaUsedAsEndEntity") {
        Some("its certificate is marked as an authority's; issue one with basicConstraints=CA:FALSE")
    } else if error.contains("UnknownIssuer") || error.contains("BadSignature") {
        Some("name the authority that signed its certificate in `ca_file`")
    } else if error.contains("certificate") {
        Some("check its certificate's names and dates")
    } else if error.contains("corrupt message") {
        Some("it does not speak TLS on this port")
    } else {
        None
    }
}

/// Whether the URL's host is this machine.
pub fn is_local(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    }
}

/// The innermost error, which says `Connection refused` where the outer ones say `error sending request`.
pub fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error).to_string()
}

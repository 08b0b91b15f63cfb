//! TLS for connections to Postgres, by libpq's rules.
//!
//! If a CA is named, no other CA is trusted. The library is OpenSSL, as in libpq, because only
//! OpenSSL accepts some certificates, such as those made by following Postgres's own manual.

use super::conninfo::{Conninfo, invalid_url};
use super::pem::{Pem, find_file};
use crate::config::ConfigError;
use openssl::error::ErrorStack;
use openssl::pkey::PKey;
use openssl::ssl::{
    Ssl, SslContext, SslContextBuilder, SslFiletype, SslMethod, SslVerifyMode, SslVersion,
};
use openssl::x509::store::X509Lookup;
use openssl::x509::verify::{X509CheckFlags, X509VerifyFlags};
use std::net::IpAddr;
use std::path::PathBuf;

/// The values of `sslmode`, ordered from the weakest to the strictest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum SslMode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

const SSL_MODES: [(&str, SslMode); 6] = [
    ("disable", SslMode::Disable),
    ("allow", SslMode::Allow),
    ("prefer", SslMode::Prefer),
    ("require", SslMode::Require),
    ("verify-ca", SslMode::VerifyCa),
    ("verify-full", SslMode::VerifyFull),
];
const TLS_VERSIONS: [(&str, SslVersion); 4] = [
    ("TLSv1", SslVersion::TLS1),
    ("TLSv1.1", SslVersion::TLS1_1),
    ("TLSv1.2", SslVersion::TLS1_2),
    ("TLSv1.3", SslVersion::TLS1_3),
];

/// The certificate authorities (CAs) that may have signed the server's certificate.
enum Roots {
    /// The server's certificate is not checked.
    None,
    System,
    Named(Pem),
}

/// The certificate with which the client identifies itself to the server.
struct ClientCertificate {
    /// The client's own certificate, followed by any intermediate certificates.
    chain: Pem,
    key: Pem,
}

/// The TLS settings of a connection string.
pub struct Tls {
    pub mode: SslMode,
    /// Whether the handshake starts at once, without first asking the server if it offers TLS.
    pub is_direct: bool,
    roots: Roots,
    client_certificate: Option<ClientCertificate>,
    /// The passphrase of the client's key (`sslpassword`).
    passphrase: String,
    /// A file of certificate revocation lists (`sslcrl`).
    revocations: Option<PathBuf>,
    /// A folder of certificate revocation lists (`sslcrldir`).
    revocations_folder: Option<String>,
    min_version: SslVersion,
    max_version: Option<SslVersion>,
    /// Whether the handshake names the host (Server Name Indication).
    sends_name: bool,
}

/// The level of protection that a connection string asks for, before defaults are applied.
struct RequestedSecurity {
    mode: Option<SslMode>,
    names_system_roots: bool,
    is_direct: bool,
    wants_channel_binding: bool,
}

impl RequestedSecurity {
    /// Reads the keywords, and fails if they ask for something unsupported or contradictory.
    fn read(conninfo: &Conninfo) -> Result<Self, ConfigError> {
        let is_required = |keyword| {
            let choices = [("disable", false), ("prefer", false), ("require", true)];
            Ok::<_, ConfigError>(conninfo.choice(keyword, &choices)? == Some(true))
        };
        let negotiations = [("postgres", false), ("direct", true)];

        let mode = conninfo.choice("sslmode", &SSL_MODES)?;
        let names_system_roots = conninfo.get("sslrootcert") == Some("system");
        let is_direct = conninfo.choice("sslnegotiation", &negotiations)? == Some(true);
        let wants_channel_binding = is_required("channel_binding")?;

        if is_required("gssencmode")? {
            return Err(invalid_url(
                "gssencmode=require is not supported. Use sslmode=verify-full instead.",
            ));
        }
        let is_too_weak = |mode| {
            (names_system_roots && mode < SslMode::VerifyFull)
                || (is_direct && mode < SslMode::Require)
        };
        if mode.is_some_and(is_too_weak) {
            return Err(invalid_url(
                "sslmode is too weak for sslrootcert=system or sslnegotiation=direct. \
                 Use sslmode=verify-full.",
            ));
        }
        if wants_channel_binding && mode == Some(SslMode::Disable) {
            return Err(invalid_url(
                "channel_binding=require needs TLS. Use sslmode=verify-full.",
            ));
        }

        Ok(Self {
            mode,
            names_system_roots,
            is_direct,
            wants_channel_binding,
        })
    }

    /// Returns the mode that applies, and the CAs that the server's certificate is checked against.
    fn resolve(&self, conninfo: &Conninfo) -> (SslMode, Roots) {
        if self.names_system_roots {
            return (SslMode::VerifyFull, Roots::System);
        }

        let mode = if self.wants_channel_binding {
            SslMode::VerifyFull
        } else if self.is_direct {
            self.mode.unwrap_or(SslMode::Require)
        } else {
            self.mode.unwrap_or(SslMode::Prefer)
        };
        match Pem::find(conninfo, "sslrootcert", "root.crt") {
            Some(named) => (mode, Roots::Named(named)),
            // Anyone can get a certificate from a public CA, so the host name must be checked too.
            None if mode >= SslMode::VerifyCa => (SslMode::VerifyFull, Roots::System),
            None => (mode, Roots::None),
        }
    }
}

impl ClientCertificate {
    /// Returns `None` if there is no certificate, or if `sslcertmode` says not to send it.
    fn read(conninfo: &Conninfo, mode: SslMode) -> Result<Option<Self>, ConfigError> {
        let certificate_modes = [("disable", false), ("allow", true), ("require", true)];
        let is_disabled = conninfo.choice("sslcertmode", &certificate_modes)? == Some(false);
        if is_disabled {
            return Ok(None);
        }

        let Some(chain) = Pem::find(conninfo, "sslcert", "postgresql.crt") else {
            return Ok(None);
        };
        match Pem::find(conninfo, "sslkey", "postgresql.key") {
            Some(key) => Ok(Some(Self { chain, key })),
            None if mode == SslMode::Disable => Ok(None),
            None => Err(invalid_url(
                "sslcert has no key. Set sslkey to the file that contains its private key.",
            )),
        }
    }
}

impl Tls {
    /// Reads and checks the TLS settings. Any warning is added to `conninfo`.
    pub fn read(conninfo: &mut Conninfo) -> Result<Self, ConfigError> {
        let requested = RequestedSecurity::read(conninfo)?;
        let (mode, roots) = requested.resolve(conninfo);
        let client_certificate = ClientCertificate::read(conninfo, mode)?;
        let min_version = conninfo.choice("ssl_min_protocol_version", &TLS_VERSIONS)?;
        let max_version = conninfo.choice("ssl_max_protocol_version", &TLS_VERSIONS)?;

        let tls = Self {
            mode,
            is_direct: requested.is_direct,
            roots,
            client_certificate,
            passphrase: conninfo.get("sslpassword").unwrap_or_default().to_owned(),
            revocations: find_file(conninfo, "sslcrl", "root.crl"),
            revocations_folder: conninfo.get("sslcrldir").map(str::to_owned),
            min_version: min_version.unwrap_or(SslVersion::TLS1_2),
            max_version,
            sends_name: conninfo.get("sslsni") != Some("0"),
        };

        if requested.wants_channel_binding {
            let warning = "channel binding is not done. \
                           Instead, TLS and a verified certificate are required";
            conninfo.warnings.push(warning.to_owned());
        }

        // Building a context here reports an unusable file before the first connection needs it.
        if mode > SslMode::Disable {
            tls.build_context().map_err(invalid_url)?;
        }
        Ok(tls)
    }

    /// Returns the TLS state for one connection to `host`, which is a name or an IP address.
    pub fn session(&self, host: &str) -> Result<Ssl, String> {
        let context = self.build_context()?;
        self.session_in(&context, host).map_err(set_up_failed)
    }

    fn session_in(&self, context: &SslContext, host: &str) -> Result<Ssl, ErrorStack> {
        let mut ssl = Ssl::new(context)?;
        let address = host.parse::<IpAddr>().ok();
        if self.sends_name && address.is_none() {
            ssl.set_hostname(host)?;
        }

        if self.mode == SslMode::VerifyFull {
            let checks = ssl.param_mut();
            checks.set_hostflags(X509CheckFlags::NO_PARTIAL_WILDCARDS);
            match address {
                Some(address) => checks.set_ip(address)?,
                None => checks.set_host(host)?,
            }
        }
        Ok(ssl)
    }

    /// Builds an OpenSSL context, reading every file afresh. The error names the keyword at fault.
    fn build_context(&self) -> Result<SslContext, String> {
        let mut context =
            SslContext::builder(SslMethod::tls_client()).map_err(|error| error.to_string())?;

        let unusable = |keyword: &'static str, advice: &'static str| {
            move |error: anyhow::Error| format!("{keyword} cannot be used ({error}). {advice}")
        };
        self.add_trusted_roots(&mut context).map_err(unusable(
            "sslrootcert",
            "Set it to a PEM file with the certificate of the server's CA.",
        ))?;
        self.add_revocation_lists(&mut context).map_err(unusable(
            "sslcrl",
            "Set it to a PEM file with a revocation list.",
        ))?;
        self.add_client_certificate(&mut context).map_err(unusable(
            "sslcert or sslkey",
            "Set them to PEM files with a certificate and its key, \
             and set sslpassword if the key has a password.",
        ))?;

        self.set_protocol(&mut context).map_err(set_up_failed)?;
        Ok(context.build())
    }

    fn set_protocol(&self, context: &mut SslContextBuilder) -> Result<(), ErrorStack> {
        // An asynchronous write may be partial, and may be retried from another buffer.
        context.set_mode(
            openssl::ssl::SslMode::ACCEPT_MOVING_WRITE_BUFFER
                | openssl::ssl::SslMode::ENABLE_PARTIAL_WRITE,
        );
        context.set_min_proto_version(Some(self.min_version))?;
        context.set_max_proto_version(self.max_version)?;
        context.set_alpn_protos(b"\x0apostgresql")
    }

    fn add_trusted_roots(&self, context: &mut SslContextBuilder) -> anyhow::Result<()> {
        match &self.roots {
            Roots::None => return Ok(()),
            Roots::System => context.set_default_verify_paths()?,
            Roots::Named(pem) => {
                for root in pem.certificates()? {
                    context.cert_store_mut().add_cert(root)?;
                }
            }
        }
        context.set_verify(SslVerifyMode::PEER);
        Ok(())
    }

    fn add_revocation_lists(&self, context: &mut SslContextBuilder) -> anyhow::Result<()> {
        let store = context.cert_store_mut();
        if let Some(file) = &self.revocations {
            store
                .add_lookup(X509Lookup::file())?
                .load_crl_file(file, SslFiletype::PEM)?;
        }
        if let Some(folder) = &self.revocations_folder {
            store
                .add_lookup(X509Lookup::hash_dir())?
                .add_dir(folder, SslFiletype::PEM)?;
        }
        if self.revocations.is_some() || self.revocations_folder.is_some() {
            store.set_flags(X509VerifyFlags::CRL_CHECK | X509VerifyFlags::CRL_CHECK_ALL)?;
        }
        Ok(())
    }

    fn add_client_certificate(&self, context: &mut SslContextBuilder) -> anyhow::Result<()> {
        let Some(client) = &self.client_certificate else {
            return Ok(());
        };
        let mut chain = client.chain.certificates()?.into_iter();
        let key = client.key.read()?;

        if let Some(own) = chain.next() {
            context.set_certificate(&own)?;
        }
        for issuer in chain {
            context.add_extra_chain_cert(issuer)?;
        }

        // The key may also be in DER format. If it is in neither, the error about PEM is reported.
        let key = PKey::private_key_from_pem_passphrase(&key, self.passphrase.as_bytes())
            .or_else(|error| PKey::private_key_from_der(&key).map_err(|_| error))?;
        context.set_private_key(&key)?;
        Ok(context.check_private_key()?)
    }
}

fn set_up_failed(error: ErrorStack) -> String {
    format!("cannot set up TLS: {error}")
}

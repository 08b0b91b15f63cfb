//! TLS to Postgres by libpq's rules, and with its library: a named CA is the only one trusted, and
//! certificates that only OpenSSL takes, as from Postgres's own recipe, work.

use super::conninfo::{Conninfo, refusal};
use super::files::in_home;
use crate::config::{ConfigError, expand_home};
use openssl::pkey::PKey;
use openssl::ssl::{
    Ssl, SslContext, SslContextBuilder, SslFiletype, SslMethod, SslVerifyMode, SslVersion,
};
use openssl::x509::X509;
use openssl::x509::store::X509Lookup;
use openssl::x509::verify::{X509CheckFlags, X509VerifyFlags};
use std::net::IpAddr;
use std::path::{Path, PathBuf};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum SslMode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

enum Roots {
    /// The server's certificate is not checked.
    None,
    System,
    Named(Pem),
}

/// Files are read for each connection, so that a renewed certificate needs no restart.
enum Pem {
    File(PathBuf),
    Text(String),
}

pub struct Tls {
    pub mode: SslMode,
    /// The handshake comes first, without Postgres's own request for it.
    pub is_direct: bool,
    roots: Roots,
    identity: Option<(Pem, Pem)>,
    passphrase: String,
    revocations: Option<PathBuf>,
    revocations_folder: Option<String>,
    versions: (SslVersion, Option<SslVersion>),
    sends_name: bool,
}

impl Tls {
    pub fn read(conninfo: &mut Conninfo) -> Result<Self, ConfigError> {
        use SslMode::*;
        let modes = [
            ("disable", Disable),
            ("allow", Allow),
            ("prefer", Prefer),
            ("require", Require),
            ("verify-ca", VerifyCa),
            ("verify-full", VerifyFull),
        ];
        let stated = conninfo.choice("sslmode", &modes)?;
        let is_system = conninfo.get("sslrootcert") == Some("system");
        let is_required = |keyword| {
            conninfo.choice(
                keyword,
                &[("disable", false), ("prefer", false), ("require", true)],
            )
        };
        let is_direct = conninfo
            .choice("sslnegotiation", &[("postgres", false), ("direct", true)])?
            == Some(true);
        let wants_binding = is_required("channel_binding")? == Some(true);
        if is_required("gssencmode")? == Some(true) {
            return Err(refusal(
                "gssencmode=require is not supported. Use sslmode=verify-full in its place.",
            ));
        }
        if stated
            .is_some_and(|mode| (is_system && mode < VerifyFull) || (is_direct && mode < Require))
        {
            return Err(refusal(
                "sslrootcert=system and sslnegotiation=direct cannot go with so weak an sslmode. Use verify-full.",
            ));
        }
        if wants_binding && stated == Some(Disable) {
            return Err(refusal(
                "channel_binding=require needs TLS. Use sslmode=verify-full.",
            ));
        }
        let mut mode = stated.unwrap_or(if is_direct { Require } else { Prefer });
        let named = Pem::of(conninfo, "sslrootcert", "root.crt").filter(|_| !is_system);
        if wants_binding || is_system {
            mode = VerifyFull;
        }
        // Anyone can get a certificate from a public CA, so with those the name has to be checked.
        let roots = named.map_or(
            if mode >= VerifyCa {
                Roots::System
            } else {
                Roots::None
            },
            Roots::Named,
        );
        if matches!(roots, Roots::System) {
            mode = VerifyFull;
        }
        let certificate_modes = [("disable", false), ("allow", true), ("require", true)];
        let certificate = Pem::of(conninfo, "sslcert", "postgresql.crt");
        let identity = match (certificate, Pem::of(conninfo, "sslkey", "postgresql.key")) {
            _ if conninfo.choice("sslcertmode", &certificate_modes)? == Some(false) => None,
            (Some(_), None) if mode > Disable => {
                return Err(refusal("sslcert has no key. Name that with sslkey."));
            }
            (certificate, key) => certificate.zip(key),
        };
        let versions = [
            ("TLSv1", SslVersion::TLS1),
            ("TLSv1.1", SslVersion::TLS1_1),
            ("TLSv1.2", SslVersion::TLS1_2),
            ("TLSv1.3", SslVersion::TLS1_3),
        ];
        let tls = Self {
            passphrase: conninfo.get("sslpassword").unwrap_or_default().to_owned(),
            revocations: file(conninfo, "sslcrl", "root.crl"),
            revocations_folder: conninfo.get("sslcrldir").map(str::to_owned),
            versions: (
                conninfo
                    .choice("ssl_min_protocol_version", &versions)?
                    .unwrap_or(SslVersion::TLS1_2),
                conninfo.choice("ssl_max_protocol_version", &versions)?,
            ),
            sends_name: conninfo.get("sslsni") != Some("0"),
            mode,
            is_direct,
            roots,
            identity,
        };
        if wants_binding {
            let instead = "channel binding is not done. In its place, TLS and a verified certificate are required";
            conninfo.warnings.push(instead.to_owned());
        }
        if mode > Disable {
            tls.context().map_err(refusal)?;
        }
        Ok(tls)
    }

    pub fn session(&self, host: &str) -> Result<Ssl, String> {
        let context = self.context()?;
        let session = || {
            let (mut ssl, address) = (Ssl::new(&context)?, host.parse::<IpAddr>().ok());
            if self.sends_name && address.is_none() {
                ssl.set_hostname(host)?;
            }
            if self.mode == SslMode::VerifyFull {
                let checks = ssl.param_mut();
                checks.set_hostflags(X509CheckFlags::NO_PARTIAL_WILDCARDS);
                address.map_or_else(|| Ok(()), |address| checks.set_ip(address))?;
                address.map_or_else(|| checks.set_host(host), |_| Ok(()))?;
            }
            Ok::<_, openssl::error::ErrorStack>(ssl)
        };
        session().map_err(|error| format!("cannot set up TLS: {error}"))
    }

    fn context(&self) -> Result<SslContext, String> {
        let mut context =
            SslContext::builder(SslMethod::tls_client()).map_err(|error| error.to_string())?;
        let because = |keyword: &'static str, what: &'static str| {
            move |error: anyhow::Error| format!("{keyword} cannot be used ({error}). Name {what}.")
        };
        self.trust(&mut context).map_err(because(
            "sslrootcert",
            "a PEM file with the certificate of the server's CA",
        ))?;
        self.revoke(&mut context)
            .map_err(because("sslcrl", "a PEM file with a revocation list"))?;
        self.identify(&mut context).map_err(because(
            "sslcert or sslkey",
            "PEM files that go together, and any sslpassword",
        ))?;
        let set_up = |context: &mut SslContextBuilder| {
            context.set_mode(
                openssl::ssl::SslMode::ACCEPT_MOVING_WRITE_BUFFER
                    | openssl::ssl::SslMode::ENABLE_PARTIAL_WRITE,
            );
            context.set_min_proto_version(Some(self.versions.0))?;
            context.set_max_proto_version(self.versions.1)?;
            context.set_alpn_protos(b"\x0apostgresql")
        };
        set_up(&mut context).map_err(|error| format!("cannot set up TLS: {error}"))?;
        Ok(context.build())
    }

    fn trust(&self, context: &mut SslContextBuilder) -> anyhow::Result<()> {
        match &self.roots {
            Roots::None => return Ok(()),
            Roots::System => context.set_default_verify_paths()?,
            Roots::Named(pem) => {
                pem.certificates()?
                    .into_iter()
                    .try_for_each(|root| context.cert_store_mut().add_cert(root))?;
            }
        }
        context.set_verify(SslVerifyMode::PEER);
        Ok(())
    }

    fn revoke(&self, context: &mut SslContextBuilder) -> anyhow::Result<()> {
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

    fn identify(&self, context: &mut SslContextBuilder) -> anyhow::Result<()> {
        let Some((certificate, key)) = &self.identity else {
            return Ok(());
        };
        let (mut chain, key) = (certificate.certificates()?.into_iter(), key.read()?);
        chain
            .next()
            .map(|own| context.set_certificate(&own))
            .transpose()?;
        chain.try_for_each(|issuer| context.add_extra_chain_cert(issuer))?;
        let key = PKey::private_key_from_pem_passphrase(&key, self.passphrase.as_bytes())
            .or_else(|error| PKey::private_key_from_der(&key).map_err(|_| error))?;
        context.set_private_key(&key)?;
        Ok(context.check_private_key()?)
    }
}

impl Pem {
    fn of(conninfo: &Conninfo, keyword: &str, default: &str) -> Option<Self> {
        let text = conninfo
            .get(keyword)
            .filter(|value| value.trim_start().starts_with("-----BEGIN"));
        text.map(|text| Self::Text(text.to_owned()))
            .or_else(|| file(conninfo, keyword, default).map(Self::File))
    }

    fn read(&self) -> anyhow::Result<Vec<u8>> {
        match self {
            Self::File(path) => {
                std::fs::read(path).map_err(|error| anyhow::anyhow!("{}: {error}", path.display()))
            }
            Self::Text(text) => Ok(text.clone().into_bytes()),
        }
    }

    fn certificates(&self) -> anyhow::Result<Vec<X509>> {
        let certificates = X509::stack_from_pem(&self.read()?)?;
        anyhow::ensure!(!certificates.is_empty(), "it holds no certificate");
        Ok(certificates)
    }
}

/// The one that is named, or else libpq's default if that exists.
fn file(conninfo: &Conninfo, keyword: &str, default: &str) -> Option<PathBuf> {
    let default = || in_home(&format!(".postgresql/{default}")).filter(|file| file.is_file());
    conninfo
        .get(keyword)
        .map(|named| expand_home(Path::new(named)))
        .or_else(default)
}

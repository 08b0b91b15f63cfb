//! The messages of Postgres's wire protocol that are needed to start a session.

use crate::text::one_line;
use std::io;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// The size limit for a message that arrives before the session has started.
const MAX_BODY_BYTES: u32 = 1 << 16;
/// The size of a message's length field. The length that it states includes the field itself.
const LENGTH_BYTES: u32 = 4;

// The bytes that say what kind of message follows.
pub const AUTHENTICATION: u8 = b'R';
pub const PASSWORD: u8 = b'p';
const ERROR: u8 = b'E';
const READY_FOR_QUERY: u8 = b'Z';

/// The SQLSTATE for a failure that may go away if the client waits and tries again.
pub const CANNOT_CONNECT: &str = "08001";
/// The SQLSTATE for a failure that only a change of configuration can fix.
pub const CONFIG_ERROR: &str = "F0000";
/// The SQLSTATE for a password that is wrong or missing.
pub const INVALID_PASSWORD: &str = "28P01";
/// The SQLSTATE that a server sends when `pg_hba.conf` does not allow the connection.
pub const INVALID_AUTHORISATION: &str = "28000";
/// The SQLSTATE that a server sends while it is starting up or shutting down.
pub const CANNOT_CONNECT_NOW: &str = "57P03";

pub struct ProtocolMessage {
    pub kind: u8,
    pub body: Vec<u8>,
}

impl ProtocolMessage {
    /// Builds a fatal error with the SQLSTATE `code`, in the form in which a server sends errors.
    pub fn error(code: &str, text: &str) -> Self {
        let fields = format!("SFATAL\0VFATAL\0C{code}\0M{}\0\0", one_line(text, 500));
        Self {
            kind: ERROR,
            body: fields.into_bytes(),
        }
    }

    pub fn is_error(&self) -> bool {
        self.kind == ERROR
    }

    /// Returns whether this is the last message of a session's start-up, successful or not.
    pub fn ends_startup(&self) -> bool {
        matches!(self.kind, READY_FOR_QUERY | ERROR)
    }

    /// Returns whether this error has the SQLSTATE `code`.
    pub fn has_code(&self, code: &str) -> bool {
        self.body
            .split(|byte| *byte == 0)
            .any(|field| field.strip_prefix(b"C") == Some(code.as_bytes()))
    }

    /// Returns the method or step that an authentication message names, or `None` for a message of
    /// any other kind.
    pub fn auth_method(&self) -> Option<u32> {
        if self.kind != AUTHENTICATION {
            return None;
        }
        self.body.first_chunk().copied().map(u32::from_be_bytes)
    }

    /// Reads one message. The text of an error is made valid UTF-8, because a server uses its own
    /// language and encoding until the session has started.
    pub async fn read(from: &mut (impl AsyncRead + Unpin)) -> io::Result<Self> {
        let kind = from.read_u8().await?;
        let mut body = read_body(from).await?;
        if kind == ERROR {
            body = String::from_utf8_lossy(&body).into_owned().into_bytes();
        }
        Ok(Self { kind, body })
    }

    pub async fn write(&self, to: &mut (impl AsyncWrite + Unpin)) -> io::Result<()> {
        write_body(to, &[self.kind], &self.body).await
    }
}

/// Reads a length and the body that follows it. A client's start-up message has only these parts.
pub async fn read_body(from: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let stated_length = from.read_u32().await?;
    let length = stated_length
        .checked_sub(LENGTH_BYTES)
        .filter(|length| *length <= MAX_BODY_BYTES)
        .ok_or_else(|| io::Error::other("the reply does not look like one from Postgres"))?;

    let mut body = vec![0; length as usize];
    from.read_exact(&mut body).await?;
    Ok(body)
}

/// Writes one message. `kind` is a single byte, or is empty for a client's start-up message.
pub async fn write_body(
    to: &mut (impl AsyncWrite + Unpin),
    kind: &[u8],
    body: &[u8],
) -> io::Result<()> {
    let length = (body.len() as u32 + LENGTH_BYTES).to_be_bytes();
    to.write_all(&[kind, &length, body].concat()).await?;
    to.flush().await
}

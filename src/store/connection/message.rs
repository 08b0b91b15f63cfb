//! The messages of Postgres's protocol, as far as the start of a session needs them.

use crate::text::one_line;
use std::io;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// Of any message before a session begins.
const LONGEST_MESSAGE: u32 = 1 << 16;
/// SQLSTATEs for what waiting may mend, and for what only the config can.
pub const CANNOT_CONNECT: &str = "08001";
pub const CONFIG_ERROR: &str = "F0000";

pub struct Message(pub u8, pub Vec<u8>);

impl Message {
    pub fn error(code: &str, text: &str) -> Self {
        Self(
            b'E',
            format!("SFATAL\0VFATAL\0C{code}\0M{}\0\0", one_line(text, 500)).into_bytes(),
        )
    }

    pub fn has_code(&self, code: &str) -> bool {
        self.1
            .split(|byte| *byte == 0)
            .any(|field| field.strip_prefix(b"C") == Some(code.as_bytes()))
    }

    pub fn auth_method(&self) -> Option<u32> {
        self.1
            .first_chunk()
            .filter(|_| self.0 == b'R')
            .map(|method| u32::from_be_bytes(*method))
    }

    /// Before a session begins, an error is in the server's own language and encoding.
    pub async fn read(from: &mut (impl AsyncRead + Unpin)) -> io::Result<Self> {
        let (kind, body) = (from.read_u8().await?, read_body(from).await?);
        Ok(Self(
            kind,
            if kind == b'E' {
                String::from_utf8_lossy(&body).into_owned().into_bytes()
            } else {
                body
            },
        ))
    }

    pub async fn write(&self, to: &mut (impl AsyncWrite + Unpin)) -> io::Result<()> {
        write_body(to, &[self.0], &self.1).await
    }
}

pub async fn read_body(from: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let length = from
        .read_u32()
        .await?
        .checked_sub(4)
        .filter(|length| *length <= LONGEST_MESSAGE);
    let mut body = vec![
        0;
        length.ok_or_else(|| io::Error::other("it does not answer as Postgres does"))?
            as usize
    ];
    from.read_exact(&mut body).await?;
    Ok(body)
}

pub async fn write_body(
    to: &mut (impl AsyncWrite + Unpin),
    kind: &[u8],
    body: &[u8],
) -> io::Result<()> {
    to.write_all(&[kind, &(body.len() as u32 + 4).to_be_bytes(), body].concat())
        .await?;
    to.flush().await
}

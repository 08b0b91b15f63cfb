//! A secret that is written in the config or kept in a file. The file is read each time that the
//! secret is used, so it can be replaced without a restart.

use super::{ConfigMistake, expand_home, read_text};
use secrecy::{ExposeSecret, SecretString};
use std::path::{Path, PathBuf};

#[derive(Debug, Clone)]
pub enum Secret {
    Inline { key: String, value: SecretString },
    File(PathBuf),
}

impl Secret {
    /// Returns the secret from whichever of `key` and `key_file` is set. Setting both is a mistake.
    /// A relative path starts in `folder`.
    pub(super) fn choose(
        key: &str,
        value: Option<SecretString>,
        file: Option<PathBuf>,
        folder: &Path,
    ) -> Result<Option<Self>, ConfigMistake> {
        match (value, file) {
            (Some(_), Some(_)) => Err(ConfigMistake::new(
                key,
                format_args!("and {key}_file are both set; keep one"),
            )),
            (Some(value), None) => Ok(Some(Self::Inline {
                key: key.to_owned(),
                value,
            })),
            (None, file) => Ok(file.map(|file| Self::File(folder.join(expand_home(&file))))),
        }
    }

    /// Returns the secret's config key or the path of its file, for use in messages.
    pub fn key_or_file(&self) -> String {
        match self {
            Self::Inline { key, .. } => key.clone(),
            Self::File(path) => path.display().to_string(),
        }
    }

    /// Returns `message` as a mistake at whichever of `key` and `key_file` is set.
    pub(super) fn mistake(&self, key: &str, message: String) -> ConfigMistake {
        let key = match self {
            Self::Inline { .. } => key.to_owned(),
            Self::File(_) => format!("{key}_file"),
        };
        ConfigMistake { key, message }
    }

    /// Reads the secret, and removes what often gets pasted with it: white space, quotes, and the
    /// start of a copied header, such as `Authorization: Bearer`.
    pub fn read(&self) -> Result<SecretString, String> {
        self.read_without(&["authorization:", "bearer", "token"])
    }

    /// Reads the secret as [`Self::read`] does, and requires it to be a single line.
    pub fn read_line(&self) -> Result<SecretString, String> {
        self.one_line(self.read()?)
    }

    /// Reads a single line, and keeps a first word such as `Bearer`. That word can be a real part
    /// of a password, or of a header's whole value.
    pub fn read_line_with_scheme(&self) -> Result<SecretString, String> {
        self.one_line(self.read_without(&["authorization:"])?)
    }

    /// Reads the secret without surrounding white space and quotes. Each of `first_words`, in
    /// order, is removed if the secret then starts with that word.
    fn read_without(&self, first_words: &[&str]) -> Result<SecretString, String> {
        let saved = match self {
            Self::Inline { value, .. } => value.clone(),
            Self::File(path) => read_text(path)?.into(),
        };

        // Byte-order marks and zero-width spaces are invisible, so they get pasted unnoticed.
        let blank = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}');
        let mut text = saved.expose_secret().trim_matches(blank);
        for (open, close) in [('"', '"'), ('\'', '\''), ('“', '”')] {
            text = text
                .strip_prefix(open)
                .and_then(|rest| rest.strip_suffix(close))
                .unwrap_or(text);
        }
        for pasted in first_words {
            if let Some((first, rest)) = text.split_once(blank)
                && first.eq_ignore_ascii_case(pasted)
            {
                text = rest.trim_start_matches(blank);
            }
        }
        if text.is_empty() {
            return Err(format!("{} is empty", self.key_or_file()));
        }
        Ok(text.into())
    }

    fn one_line(&self, secret: SecretString) -> Result<SecretString, String> {
        if secret.expose_secret().contains(char::is_control) {
            return Err(format!(
                "{} has several lines, where one secret was expected",
                self.key_or_file()
            ));
        }
        Ok(secret)
    }
}

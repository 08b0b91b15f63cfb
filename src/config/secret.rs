//! A secret given in the config or in a file. Files are read at each use, so that a replaced one
//! needs no restart.

use super::{Mistake, expand_home, read_text};
use secrecy::{ExposeSecret, SecretString};
use std::path::{Path, PathBuf};

#[derive(Debug, Clone)]
pub enum Secret {
    Inline { key: String, value: SecretString },
    File(PathBuf),
}

impl Secret {
    /// Whichever of `key` and `key_file` is set.
    pub(super) fn choose(
        key: &str,
        value: Option<SecretString>,
        file: Option<PathBuf>,
        folder: &Path,
    ) -> Result<Option<Self>, Mistake> {
        match (value, file) {
            (Some(_), Some(_)) => Err(Mistake::new(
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

    /// Where the secret is, for messages.
    pub fn place(&self) -> String {
        match self {
            Self::Inline { key, .. } => key.clone(),
            Self::File(path) => path.display().to_string(),
        }
    }

    /// `message` as a mistake at whichever of `key` and `key_file` is set.
    pub(super) fn mistake(&self, key: &str, message: String) -> Mistake {
        Mistake {
            key: format!(
                "{key}{}",
                if matches!(self, Self::File(_)) {
                    "_file"
                } else {
                    ""
                }
            ),
            message,
        }
    }

    /// The secret without what pasting adds: blanks, quotes, and the scheme of a copied header.
    pub fn read(&self) -> Result<SecretString, String> {
        self.read_without(&["authorization:", "bearer", "token"])
    }

    /// A secret that is one line of text.
    pub fn read_line(&self) -> Result<SecretString, String> {
        self.one_line(self.read()?)
    }

    /// For a password, or a header's whole value, whose first word may well be a scheme.
    pub fn read_whole_line(&self) -> Result<SecretString, String> {
        self.one_line(self.read_without(&["authorization:"])?)
    }

    fn read_without(&self, first_words: &[&str]) -> Result<SecretString, String> {
        let saved = match self {
            Self::Inline { value, .. } => value.clone(),
            Self::File(path) => read_text(path)?.into(),
        };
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
            return Err(format!("{} is empty", self.place()));
        }
        Ok(text.into())
    }

    fn one_line(&self, secret: SecretString) -> Result<SecretString, String> {
        if secret.expose_secret().contains(char::is_control) {
            return Err(format!(
                "{} has several lines, where one secret was expected",
                self.place()
            ));
        }
        Ok(secret)
    }
}

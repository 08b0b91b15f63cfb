//! Lets one of Postgres's own programs reach the database in the same way as we do.
//!
//! The program goes through the relay wherever we do. So it needs none of the connection string's
//! hosts, TLS settings or files, and its version of libpq does not have to understand them.

use super::{DatabaseConnector, relay};
use secrecy::ExposeSecret;

impl DatabaseConnector {
    /// Returns the environment variables for such a program. They include a password, so they must
    /// not be shown or put in a command line.
    pub fn libpq_variables(&self) -> Vec<(&'static str, String)> {
        let database = self.database.read();
        let login = &database.login;
        let mut variables = vec![("PGUSER", login.get_username().to_owned())];
        let optional = [
            ("PGDATABASE", login.get_database()),
            ("PGOPTIONS", login.get_options()),
            ("PGAPPNAME", login.get_application_name()),
        ];
        for (name, value) in optional {
            variables.extend(value.map(|value| (name, value.to_owned())));
        }

        let direct = database.hosts.first().zip(database.passwords.first());
        if let Some(relay) = &self.relay {
            // libpq writes the zero byte that starts an abstract socket's name as `@`.
            let folder = relay.folder.to_string_lossy().replace('\0', "@");
            variables.push(("PGHOST", folder));
            variables.push(("PGPORT", relay::PORT.to_string()));
            variables.push(("PGPASSWORD", relay.password().to_owned()));
        } else if let Some((host, password)) = direct {
            variables.push(("PGHOST", host.name.clone()));
            variables.push(("PGPORT", host.port.to_string()));
            variables.push(("PGPASSWORD", password.expose_secret().to_owned()));
        }
        variables
    }
}

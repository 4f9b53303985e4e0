//! The environment: `OCHRE_MAXMEMORY_POLICY` sets `maxmemory-policy`.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use super::Directive;
use crate::error::Origin;
use crate::setting::Setting;

/// Gives the directives, and the names of the variables that are no setting.
pub(crate) fn read(
    variables: impl IntoIterator<Item = (OsString, OsString)>,
) -> (Vec<Directive>, Vec<String>) {
    let mut variables: Vec<_> = variables.into_iter().collect();
    variables.sort();
    let (mut directives, mut foreign) = (Vec::new(), Vec::new());
    for (variable, value) in variables {
        let (variable, value) = (variable.to_string_lossy().into_owned(), value.into_vec());
        let Some(suffix) = variable.strip_prefix("OCHRE_") else { continue };
        if is_service_link(suffix, &value) {
            continue;
        }
        let name = suffix.to_lowercase().replace('_', "-");
        // Other programs may use the prefix too, so only a near miss is an error.
        if Setting::resembles_one(&name) {
            directives.push(Directive {
                name,
                words: vec![value],
                origin: Origin::Variable(variable),
            });
        } else {
            foreign.push(variable);
        }
    }
    (directives, foreign)
}

/// Kubernetes and Docker give every container such variables for a service that is named `ochre`,
/// `OCHRE_PORT=tcp://10.0.0.1:6379` among them.
fn is_service_link(suffix: &str, value: &[u8]) -> bool {
    suffix.starts_with("SERVICE_")
        || suffix.starts_with("PORT_")
        || (suffix.ends_with("PORT") && value.starts_with(b"tcp://"))
}

//! A script that has run past `busy-reply-threshold`, as other clients see it.

use ochre_commands::{Error, Result};
use ochre_protocol::{OwnedArgs, Reply};
use ochre_scripting::Verdict;
use ochre_system::Moment;

use super::{Kind, Scripts};

const UNKILLABLE: &str = "UNKILLABLE Sorry the script already executed write commands against the \
    dataset. You can either wait the script termination or kill the server in a hard way using the \
    SHUTDOWN NOSAVE command.";

pub(crate) struct BusyScript {
    pub(crate) kind: Kind,
    pub(crate) name: String,
    pub(crate) command: OwnedArgs,
    pub(crate) started: Moment,
    pub(crate) has_written: bool,
    pub(crate) verdict: Verdict,
}

impl Scripts {
    /// What other clients are told while a script is busy.
    pub(crate) fn busy_error(&self) -> Error {
        let container = match self.busy {
            Some(BusyScript { kind: Kind::Function, .. }) => "FUNCTION",
            _ => "SCRIPT",
        };
        Error::coded(format!(
            "BUSY Redis is busy running a script. You can only call {container} KILL or SHUTDOWN NOSAVE."
        ))
    }

    /// Stops the busy script if it is of this kind and has left nothing half done.
    pub(crate) fn kill(&mut self, kind: Kind) -> Result {
        match &mut self.busy {
            None => Err(Error::coded("NOTBUSY No scripts in execution right now.")),
            Some(busy) if busy.has_written => Err(Error::coded(UNKILLABLE)),
            Some(busy) if busy.kind == kind => {
                busy.verdict = Verdict::Kill;
                Ok(())
            }
            Some(_) => Err(self.busy_error()),
        }
    }

    /// Replies with the busy function's details, or with null.
    pub(crate) fn describe_busy_function(&self, now: Moment, reply: &mut Reply) -> Result {
        match &self.busy {
            None => reply.null(),
            Some(BusyScript { kind: Kind::Script, .. }) => return Err(self.busy_error()),
            Some(busy) => {
                reply.map(3);
                reply.bulk("name");
                reply.bulk(&busy.name);
                reply.bulk("command");
                reply.bulks(busy.command.as_args().iter());
                reply.bulk("duration_ms");
                reply.integer((now - busy.started).as_millis());
            }
        }
        Ok(())
    }
}

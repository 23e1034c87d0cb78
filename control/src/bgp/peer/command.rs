//! What an operator can do to one neighbour (RFC 4271 8.1.2, RFC 4486, RFC 9003).

use catenet_dataplane::Time;
use serde::{Deserialize, Serialize};

use super::{FIRST_RETRY, Peer};
use crate::bgp::speaker::Outputs;
use crate::bgp::wire::Notification;
use crate::bgp::{NeighborName, State};

/// RFC 9003 2.
pub const MAX_MESSAGE_BYTES: usize = 255;

/// A `message` is for the neighbour's operator, and may be empty.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Command {
    /// End the session and start another.
    Clear {
        message: String,
    },
    /// End the session, and have none until `Restore`.
    Shutdown {
        message: String,
    },
    Restore,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum CommandError {
    #[error("{0} is not a BGP neighbour; `catenet show bgp` lists them")]
    Stranger(NeighborName),
    #[error("{0} is a neighbour on several links; write {0}%INTERFACE")]
    Ambiguous(NeighborName),
    #[error("the message has {0} bytes, and BGP carries at most {MAX_MESSAGE_BYTES}")]
    LongMessage(usize),
    #[error("{0} is shut down; `catenet bgp restore {0}` lets it back in")]
    ShutDown(NeighborName),
}

impl Peer {
    /// Says whether there was a connection on which to tell the neighbour.
    pub(in crate::bgp) fn obey(
        &mut self,
        now: Time,
        command: &Command,
        out: &mut Outputs,
    ) -> Result<bool, CommandError> {
        let address = self.neighbor.name.clone();
        let (notification, done) = match command {
            Command::Clear { message } | Command::Shutdown { message }
                if message.len() > MAX_MESSAGE_BYTES =>
            {
                return Err(CommandError::LongMessage(message.len()));
            }
            Command::Clear { .. } if self.shut_down => return Err(CommandError::ShutDown(address)),
            Command::Clear { message } => (Some(Notification::RESET.saying(message)), "cleared"),
            Command::Shutdown { message } => {
                (Some(Notification::SHUTDOWN.saying(message)), "shut down")
            }
            Command::Restore => (None, "restored"),
        };
        log::info!("BGP neighbor {address} is {done} by command");
        let connected = self.sessions.iter().any(|session| session.state() != State::Connect);
        if let Some(notification) = &notification {
            self.end_all(now, notification, out);
        }
        self.shut_down = matches!(command, Command::Shutdown { .. });
        (self.idle_until, self.backoff) = (now, FIRST_RETRY);
        // The neighbour needs a moment to finish with the old connection.
        self.retry_at = if connected { now + FIRST_RETRY } else { now };
        Ok(connected && notification.is_some())
    }
}

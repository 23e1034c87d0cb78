//! `catenet bgp`: clears, shuts down or restores one neighbour.

use catenet_control::bgp::{Command, CommandError, NeighborName};
use catenet_pipelines::runtime::Handle;
use serde::Serialize;

use crate::control::{Error, Reply};

#[derive(Serialize)]
struct Outcome {
    neighbor: NeighborName,
    shut_down: bool,
    /// It had a connection, and was sent a NOTIFICATION.
    notified: bool,
}

pub(crate) fn serve(
    handle: &Handle,
    neighbor: NeighborName,
    command: Command,
    reply: &mut Reply<'_>,
) -> Result<(), Error> {
    let notified = handle.bgp().command(neighbor.clone(), command.clone());
    let notified = notified.ok_or_else(|| Error::Failed("the router is stopping".into()))?;
    let notified = notified.map_err(|error| match error {
        CommandError::ShutDown(_) => Error::Failed(error.to_string()),
        _ => Error::Input(error.to_string()),
    })?;
    let unheard = if notified { "" } else { " It had no connection, so it was told nothing." };
    let text = match command {
        Command::Clear { .. } => format!("Cleared {neighbor}.{unheard}"),
        Command::Shutdown { .. } => {
            format!("Shut down {neighbor}, until `catenet bgp restore` or a restart.{unheard}")
        }
        Command::Restore => format!("{neighbor} may have a session."),
    };
    let shut_down = matches!(command, Command::Shutdown { .. });
    reply.report(&Outcome { neighbor, shut_down, notified }, |_| text)
}

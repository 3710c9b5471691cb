/**
 * Both libraries take their listeners off a socket that they close, and a late reset would then end the process.
 * 0.0.27 takes everyone else's off too, so this one comes back.
 */
export function quiet(socket) {
  const removeAll = socket.removeAllListeners.bind(socket);
  const ignore = () => {};
  socket.removeAllListeners = (...names) => removeAll(...names).on('error', ignore);
  return socket.on('error', ignore);
}

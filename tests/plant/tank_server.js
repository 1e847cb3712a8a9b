// The tests' tank on node-opcua, a stack that shares nothing with asyncua. It runs on wall time.
// Usage: node tank_server.js PORT PKI_DIRECTORY, with the password in TANK_PASSWORD.
const opcua = require("node-opcua");
const path = require("path");

const [port, pki] = process.argv.slice(2);
const { DataType, SecurityPolicy } = opcua;
const store = (name) =>
  new opcua.OPCUACertificateManager({ rootFolder: path.join(pki, name), automaticallyAcceptUnknownCertificate: false });

async function main() {
  const server = new opcua.OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    registerServerMethod: opcua.RegisterServerMethod.HIDDEN,
    serverCertificateManager: store("server"),
    userCertificateManager: store("users"),
    securityModes: [opcua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: [
      SecurityPolicy.Basic256Sha256,
      SecurityPolicy.Aes128_Sha256_RsaOaep,
      SecurityPolicy.Aes256_Sha256_RsaPss,
    ],
    allowAnonymous: false,
    userManager: { isValidUser: (user, password) => user === "drto" && password === process.env.TANK_PASSWORD },
    serverCapabilities: { operationLimits: { maxNodesPerRead: 4, maxNodesPerWrite: 2 } },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:test:plant");
  const add = (name, type, value, writable) => {
    const access = writable ? "CurrentRead | CurrentWrite" : "CurrentRead";
    const variable = namespace.addVariable({
      organizedBy: space.rootFolder.objects,
      nodeId: `s=${name}`,
      browseName: name,
      dataType: type,
      accessLevel: access,
      userAccessLevel: access,
    });
    const set = (next, status) => variable.setValueFromSource({ dataType: DataType[type], value: next }, status);
    set(value);
    return { set, get: () => variable.readValue().value.value };
  };
  const [x, u, v] = [add("x", "Double", 0), add("u", "Float", 1, true), add("v", "Double", 0, true)];
  const counter = add("counter", "UInt16", 0);
  add("heartbeat", "Int16", 0, true);
  add("permissive", "Boolean", true);
  add("broken", "Double", 0).set(5, opcua.StatusCodes.BadSensorFailure);

  let before = Date.now();
  setInterval(() => {
    const now = Date.now();
    const rest = u.get() + v.get();
    x.set(rest + (x.get() - rest) * Math.exp((before - now) / 1000));
    counter.set((counter.get() + 1) % 30000);
    before = now;
  }, 20);
  await server.start();
  process.stdin.on("end", () => process.exit()).resume();
  console.log("listening");
}

main();

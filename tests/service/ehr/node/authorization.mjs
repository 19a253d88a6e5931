// oidc-provider as a SMART authorization server. A launch's handle is the id of its patient.
import Provider, { errors } from "oidc-provider";

const SCOPES = ["launch", "patient/Patient.r", "patient/Observation.rs", "patient/DocumentReference.rs", "patient/Binary.r"];

export function authorizationServer({ issuer, audience, client }) {
  const patients = new Map(); // by grant
  const provider = new Provider(issuer, {
    clients: [client],
    scopes: SCOPES,
    pkce: { required: () => true },
    cookies: { keys: ["for this test"] },
    extraParams: {
      launch: null,
      aud(_, value) {
        if (value !== audience) throw new errors.InvalidRequest("aud is not our FHIR server");
      },
    },
    features: { devInteractions: { enabled: false } },
    findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
    loadExistingGrant: (context) => provider.Grant.find(context.oidc.result?.consent?.grantId),
  });

  provider.use(async (context, next) => {
    if (!context.path.startsWith("/interaction/")) return next();
    context.body = '<link rel="icon" href="data:,"><form method="post"><button>Sign in</button></form>';
    if (context.method !== "POST") return;
    const { params } = await provider.interactionDetails(context.req, context.res);
    const grant = new provider.Grant({ accountId: "clinician", clientId: params.client_id });
    grant.addOIDCScope(params.scope);
    const grantId = await grant.save();
    patients.set(grantId, params.launch);
    const result = { login: { accountId: "clinician" }, consent: { grantId } };
    context.status = 303;
    context.redirect(await provider.interactionResult(context.req, context.res, result));
  });
  provider.on("grant.success", (context) => {
    context.body.patient = patients.get(context.oidc.entities.Grant.jti);
    console.log(`issued ${context.body.access_token}`);
  });
  return provider;
}

/** Operations of the kind that GitHub's clients send. `$n` sizes their main list. */
export const OPERATIONS: Record<string, string> = {
  'issue list': /* GraphQL */ `
    query ($n: Int!, $after: String) {
      repository(owner: "o", name: "r") {
        nameWithOwner
        issues(first: $n, after: $after, states: OPEN, orderBy: { field: UPDATED_AT, direction: DESC }) {
          totalCount
          pageInfo { hasNextPage endCursor }
          nodes {
            number title createdAt url
            author { login avatarUrl }
            labels(first: 10) { nodes { name color } }
            assignees(first: 5) { nodes { login } }
            comments { totalCount }
          }
        }
      }
    }`,
  'pull request page': /* GraphQL */ `
    query ($n: Int!, $withFiles: Boolean = true) {
      repository(owner: "o", name: "r") {
        pullRequest(number: 1) {
          title body state mergeable additions deletions
          ...Remark
          files(first: 50) @include(if: $withFiles) { nodes { path additions deletions } }
          reviews(first: 10) { nodes { state ...Remark comments(first: 10) { nodes { path ...Remark } } } }
          commits(last: 1) { nodes { commit { oid statusCheckRollup { state contexts(first: 20) { nodes {
            ... on CheckRun { name conclusion }
            ... on StatusContext { context state }
          } } } } } }
          timelineItems(first: $n) { nodes {
            __typename
            ... on IssueComment { ...Remark }
            ... on LabeledEvent { label { name } actor { ...Person } }
            ... on MergedEvent { mergeRefName actor { ...Person } }
          } }
        }
      }
    }
    fragment Remark on Comment { id bodyHTML createdAt author { ...Person } }
    fragment Person on Actor { login avatarUrl(size: 40) ... on User { name } }`,
  search: /* GraphQL */ `
    query ($n: Int!) {
      search(query: "graphql", type: REPOSITORY, first: $n) {
        repositoryCount
        edges { cursor node {
          ... on Repository { name description stargazerCount owner { login } languages(first: 3) { nodes { name } } }
          ... on Issue { title repository { name } }
          ... on User { login followers { totalCount } }
        } }
      }
    }`,
  'nodes by id': /* GraphQL */ `
    query ($n: Int!) {
      nodes(ids: ["a", "b"]) {
        id
        ... on Issue { title comments(first: $n) { nodes { body author { login } } } }
        ... on PullRequest { title reviews(first: $n) { nodes { state } } }
        ... on Repository { name }
      }
    }`,
};
